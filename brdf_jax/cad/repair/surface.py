"""Triangles that need not be closed, manifold or oriented, and that remember how the file gave them."""

import dataclasses
import functools
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import Corners, Mesh, Triangles, areas, edge_ids, half_edges
from brdf_jax.geometry.vectors import Points, cross, dot

ROUNDING = 1e-6
"""Of the largest coordinate: what float32, or the seven digits of a text STL, may have moved a point by."""
MAX_TOLERANCE = 1e-4
"""Of the size. A part far from the origin was probably written with more digits."""
DOUBLE_SIDED = 0.5
"""A shell is called double-sided if over this share of its triangles have a reversed copy."""


def tolerance_of(points: Points) -> float:
    """The distance, in millimetres, within which two places may be the same one but for rounding."""
    size = np.ptp(points, axis=0).max()
    return float(min(ROUNDING * max(size, np.abs(points).max()), MAX_TOLERANCE * size))


def manifold_pairs(edges: Int[np.ndarray, " half_edges"]) -> Int[np.ndarray, "pairs 2"]:
    """The two half-edges of each edge that has just two. `edges` is from `edge_ids`."""
    chosen = np.flatnonzero(np.bincount(edges)[edges] == 2)
    return chosen[np.argsort(edges[chosen], kind="stable")].reshape(-1, 2)


def members(groups: Int[np.ndarray, " n"]) -> list[Int[np.ndarray, " some"]]:
    """The indices in each group that has any, in the order of the groups' numbers."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(groups) else []


@dataclasses.dataclass(frozen=True, eq=False)
class Surface(Mesh):
    """A patch is a set of triangles that are connected across edges where no third triangle meets them."""

    copies: Int[np.ndarray, " T"]
    """How often the file has the triangle: negative if it now runs the other way, and 0 if it has it both ways."""
    facing: Int[np.ndarray, " T"]
    """How many copies run as the file's first: negative if the triangle now does not, and 0 if it fills a hole."""

    @classmethod
    def of(cls, mesh: Mesh) -> Self:
        return cls(mesh.points, mesh.triangles, mesh.labels, *np.ones((2, len(mesh.triangles)), int))

    def take(self, chosen: np.ndarray, triangles: Triangles | None = None) -> Self:
        """The chosen triangles, or new `triangles` that stand for them. Points keep their numbers."""
        triangles = self.triangles[chosen] if triangles is None else triangles
        return type(self)(self.points, triangles, self.labels[chosen], self.copies[chosen], self.facing[chosen])

    def piece(self, chosen: np.ndarray) -> Self:
        """The chosen triangles with their own points alone, in a time that does not grow with the rest."""
        used, triangles = np.unique(self.triangles[chosen], return_inverse=True)
        return dataclasses.replace(self.take(chosen, triangles.reshape(-1, 3)), points=self.points[used])

    def filled(self, triangles: Triangles, labels: Int[np.ndarray, " new"]) -> Self:
        """With more triangles, which are turned to agree with their neighbours."""
        return type(self)(
            self.points,
            np.concatenate([self.triangles, triangles]),
            np.concatenate([self.labels, labels]),
            np.pad(self.copies, (0, len(triangles))),
            np.pad(self.facing, (0, len(triangles))),
        ).oriented()

    def flipped(self, which: Bool[np.ndarray, " T"] | bool = True) -> Self:
        if not np.any(which):
            return self
        sign = np.broadcast_to(np.where(which, -1, 1), len(self.triangles))
        triangles = np.where(sign[:, None] < 0, self.triangles[:, ::-1], self.triangles)
        return type(self)(self.points, triangles, self.labels, self.copies * sign, self.facing * sign)

    @functools.cached_property
    def corners(self) -> Corners:
        return self.points[self.triangles]

    @functools.cached_property
    def areas(self) -> Float[np.ndarray, " T"]:
        return areas(self.corners)

    @property
    def has_both_sides(self) -> Bool[np.ndarray, " T"]:
        return (self.copies == 0) & (self.facing != 0)

    @property
    def centres(self) -> Points:
        return self.corners.mean(axis=1)

    @property
    def volumes(self) -> Float[np.ndarray, " T"]:
        """Of the cone from one fixed point to each triangle. Over a closed surface they add up to its volume."""
        a, b, c = (self.corners - self.corners[0, 0]).transpose(1, 0, 2)
        return dot(a, cross(b, c)) / 6

    @functools.cached_property
    def edges(self) -> Int[np.ndarray, " half_edges"]:
        return edge_ids(self.triangles)

    @functools.cached_property
    def valence(self) -> Int[np.ndarray, " half_edges"]:
        """The number of triangles at each half-edge's edge: 1 on a rim, and 2 where the surface is manifold."""
        return np.bincount(self.edges)[self.edges]

    @functools.cached_property
    def pairs(self) -> Int[np.ndarray, "pairs 2"]:
        return manifold_pairs(self.edges)

    @functools.cached_property
    def patches(self) -> Int[np.ndarray, " T"]:
        return components(len(self.triangles), self.pairs // 3)

    def connected(self) -> Int[np.ndarray, " T"]:
        """The component of each triangle, connected across edges of any valence."""
        some = np.empty(len(self.edges), int)
        some[self.edges] = np.arange(len(self.edges)) // 3
        return components(len(self.triangles), np.stack([np.arange(len(some)) // 3, some[self.edges]], axis=1))

    def oriented(self) -> Self:
        """With the triangles of each patch turned to agree with each other. A Möbius strip is left as it is."""
        count, starts = len(self.triangles), half_edges(self.triangles)[self.pairs, 0]
        clash, (one, other) = starts[:, 0] == starts[:, 1], (self.pairs // 3).T
        if not clash.any():
            return self
        # Node t is triangle t as it is, and node T + t is it flipped.
        links = np.hstack([[one, other + count * clash], [one + count, other + count * ~clash]]).T
        side = components(2 * count, links)
        return self.flipped(side[:count] > side[count:])
