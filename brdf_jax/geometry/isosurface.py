"""Closed meshes of any field.

Marching tetrahedra cannot fail: its mesh is the zero set of a function that is linear in each of six tetrahedra a
cube. Marching cubes gives a third of the triangles, so it goes first, and is checked.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage, sparse
from skimage import measure

from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import Triangles, half_edges, normals, shells
from brdf_jax.geometry.vectors import Points, cross, unit

Volume = Float[np.ndarray, "x y z"]

MAX_CROSSINGS = 20_000
MAX_BODIES = 40
CLEARANCE = 0.04
"""No point comes nearer to a node than this share of its edge, so no triangle is degenerate."""
LEAST_VALUE = 0.02
"""Values are kept this far from zero, where marching cubes has ties."""
BLURS = (0.0, 0.8, 1.3, 2.0, 3.0, 4.5, 7.0, 11.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Isosurface:
    points: Points
    triangles: Int[np.ndarray, "T 3"]
    """Anticlockwise seen from outside."""

    @classmethod
    def of(cls, sdf: Float[np.ndarray, "R R R"]) -> Self:
        values = np.where(sdf < 0, np.minimum(sdf, -LEAST_VALUE), np.maximum(sdf, LEAST_VALUE))
        points, triangles, *_ = measure.marching_cubes(np.pad(values, 1, constant_values=1), 0)
        return cls(points.astype(np.float64) - 1, triangles.astype(np.intp))

    @functools.cached_property
    def sides(self) -> Int[np.ndarray, "3*T 2"]:
        """Side 3t + k runs from corner k of triangle t to the next corner."""
        return half_edges(self.triangles)

    @functools.cached_property
    def averaging(self) -> sparse.csr_array:
        """Takes values at the points to their means over each point's neighbours."""
        a, b = self.sides.T
        return sparse.csr_array((1 / np.bincount(a).astype(np.float32)[a], (a, b)))

    @functools.cached_property
    def normals(self) -> Points:
        each = normals(self.points, self.triangles).repeat(3, axis=0)
        return unit(np.stack([np.bincount(self.triangles.ravel(), axis) for axis in each.T], axis=1))

    def regions(self, labels: Int[np.ndarray, " points"]) -> Int[np.ndarray, " points"]:
        """The connected pieces of each label."""
        a, b = self.sides.T
        return components(len(labels), self.sides[(labels[a] == labels[b]) & (a < b)])


def simple_volumes(sdf: Volume) -> Iterator[tuple[Volume, int]]:
    """The field, then ever smoother versions, each with its stride. Those far too intricate are left out."""
    inside = int((sdf < 0).sum())
    for blur in BLURS:
        blur *= max(len(sdf) / 64, 1)
        values = _with_volume(ndimage.gaussian_filter(sdf, blur, mode="nearest"), inside) if blur else sdf
        stride = max(min(int(blur), len(sdf) // 20), 1)
        while _crossings(values[::stride, ::stride, ::stride]) > MAX_CROSSINGS:
            stride += 1
        coarse = values[::stride, ::stride, ::stride]
        if stride <= max(1.5 * blur, len(sdf) / 32) and (coarse < 0).any():
            yield _without_dust(coarse), stride


def marching_cubes(values: Volume) -> tuple[Points, Triangles]:
    """No triangles, if they would not be a closed manifold."""
    mesh = Isosurface.of(values / np.abs(values).max().clip(1e-30) * 3)
    keys, twins = (np.sort(mesh.sides @ weights) for weights in ((len(mesh.points), 1), (1, len(mesh.points))))
    return mesh.points, mesh.triangles[: None if np.array_equal(keys, twins) and np.diff(keys).all() else 0]


def count_handles(points: Points, triangles: Triangles) -> float:
    bodies = shells(len(points), triangles).max() + 1
    return bodies - (len(points) - len(triangles) / 2) / 2


def _with_volume(values: Volume, count: int) -> Volume:
    """Shifted so that `count` nodes are inside: blurring alone would melt thin shapes away."""
    level = np.partition(values.ravel(), count - 1)[count - 1]
    return values.astype(np.float64) - level - 1e-12


def _crossings(values: Volume) -> int:
    inside = np.pad(values < 0, 1)
    return sum(int(np.count_nonzero(np.diff(inside, axis=axis))) for axis in range(3))


def _without_dust(values: Volume) -> Volume:
    """Keeps only the largest bodies, and the largest voids."""
    linked = np.zeros((3, 3, 3), bool)
    linked[1:, 1:, 1:] = linked[:2, :2, :2] = True  # The edges of the tetrahedra.
    for inside in (True, False):
        labels, count = ndimage.label((values < 0) == inside, linked)
        if count > MAX_BODIES:
            dropped = 1 + np.argsort(-np.bincount(labels.ravel())[1:], kind="stable")[MAX_BODIES:]
            values = np.where(np.isin(labels, dropped), 1.0 if inside else -1.0, values)
    return values


def marching_tetrahedra(values: Volume) -> tuple[Points, Triangles]:
    """Zero counts as outside, and so does everything beyond the grid."""
    padded = np.pad(values.astype(np.float64), 1, mode="edge")
    rim = np.pad(np.zeros(values.shape, bool), 1, constant_values=True)
    padded[rim] = np.abs(padded[rim])
    inside, strides = padded < 0, np.array(padded.strides) // padded.itemsize
    shifted = [inside[tuple(slice(s, s - 1 or None) for s in step)] for step in itertools.product((0, 1), repeat=3)]
    cubes = np.argwhere(np.any(shifted, axis=0) & ~np.all(shifted, axis=0)) @ strides
    ends = []
    for order in itertools.permutations(range(3)):
        corners = np.vstack([np.zeros(3, np.intp), np.eye(3, dtype=np.intp)[list(order)].cumsum(axis=0)])
        nodes = cubes[:, None] + corners @ strides
        cases = inside.ravel()[nodes] @ (1, 2, 4, 8)
        ends += [nodes[cases == case][:, _cut(corners, case)].reshape(-1, 3, 2) for case in range(1, 15)]
    keys, triangles = np.unique(np.concatenate(ends) @ (padded.size, 1), return_inverse=True)
    inner, outer = np.divmod(keys, padded.size)
    depth, height = -padded.ravel()[inner], padded.ravel()[outer]
    share = (depth / (depth + height)).clip(CLEARANCE, 1 - CLEARANCE)[:, None]
    start, end = (np.stack(np.unravel_index(nodes, padded.shape), axis=1) for nodes in (inner, outer))
    return start + share * (end - start) - 1, triangles.reshape(-1, 3)


def _cut(corners: Int[np.ndarray, "4 3"], case: int) -> Int[np.ndarray, "triangles 3 2"]:
    """The triangles in one tetrahedron, facing out; each of their points is an edge from inside to outside."""
    edges = np.array([(a, b) for a in range(4) for b in range(4) if case >> a & 1 and not case >> b & 1])
    triangles = edges[[[0, 1, 2]] if len(edges) == 3 else [[0, 1, 3], [0, 3, 2]]]
    a, b, c = corners[triangles[0]].mean(axis=1)
    outward = cross(b - a, c - a) @ (corners[edges[0, 1]] - corners[edges[0, 0]]) > 0
    return triangles if outward else triangles[:, ::-1]
