"""A labelled triangle mesh, and the few questions that every stage asks of one.

Half-edge 3t + k runs from corner k of triangle t to the next corner.
"""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.geometry.components import components
from brdf_jax.geometry.vectors import Points, cross, dot, unit

Triangles = Int[np.ndarray, "T 3"]
Corners = Float[np.ndarray, "T 3 3"]
MIN_HEIGHT = 1e-4
"""In cells: no stage moves a point so that a triangle gets lower than this, which float32 still resolves at 256³."""


@dataclasses.dataclass(frozen=True, eq=False)
class Mesh:
    points: Float[np.ndarray, "P 3"]
    triangles: Int[np.ndarray, "T 3"]
    labels: Int[np.ndarray, " T"]

    def compact(self) -> Self:
        """Without the points that no triangle uses."""
        used = np.zeros(len(self.points), bool)
        used[self.triangles] = True
        return dataclasses.replace(self, points=self.points[used], triangles=(np.cumsum(used) - 1)[self.triangles])

    def on_border(self) -> Bool[np.ndarray, " P"]:
        """The points that lie in more than one face."""
        corners, labels = self.triangles.ravel(), np.repeat(self.labels, 3)
        some_label = np.empty(len(self.points), labels.dtype)
        some_label[corners] = labels
        mixed = np.zeros(len(self.points), bool)
        mixed[corners[some_label[corners] != labels]] = True
        return mixed


def half_edges(triangles: Triangles) -> Int[np.ndarray, "half_edges 2"]:
    """The points where each half-edge starts and ends. Each column is contiguous."""
    ends = np.empty((2, *triangles.shape), triangles.dtype)
    ends[0], ends[1, :, 0], ends[1, :, 1], ends[1, :, 2] = triangles, triangles[:, 1], triangles[:, 2], triangles[:, 0]
    return ends.reshape(2, -1).T


def edge_ids(triangles: Triangles) -> Int[np.ndarray, " half_edges"]:
    """A number for each half-edge, shared by all that join the same two points."""
    return np.unique(pair_keys(*half_edges(triangles).T), return_inverse=True)[1]


def twins(triangles: Triangles) -> Int[np.ndarray, " half_edges"]:
    """For each half-edge of a closed mesh, one that runs the other way between the same two points."""
    starts, ends = half_edges(triangles).T
    keys, found = pair_keys(starts, ends), np.empty(len(starts), np.intp)
    up, down = (
        rows[np.argsort(keys[rows], kind="stable")] for rows in map(np.flatnonzero, (starts < ends, starts > ends))
    )
    found[up], found[down] = down, up
    return found


def shells(count: int, triangles: Triangles) -> Int[np.ndarray, " count"]:
    """The connected piece of the mesh that each of `count` points belongs to."""
    return components(count, np.concatenate([triangles[:, :2], triangles[:, 1:]]))


def pair_keys(a: Int[np.ndarray, "*#n"], b: Int[np.ndarray, "*#n"]) -> Int[np.ndarray, "*n"]:
    """One integer for each unordered pair of indices."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def any_corner(marked: Bool[np.ndarray, " P"], triangles: Int[np.ndarray, "T 3"]) -> Bool[np.ndarray, " T"]:
    corners = marked[triangles]
    return corners[:, 0] | corners[:, 1] | corners[:, 2]


def normals(points: Points, triangles: Triangles) -> Float[np.ndarray, "T 3"]:
    """Outward, and as long as twice the triangle's area."""
    a, b, c = points.take(triangles.T, axis=0)
    return cross(b - a, c - a)


def area_vectors(corners: Corners) -> Float[np.ndarray, "T 3"]:
    """As `normals`, for loose triangles."""
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def areas(corners: Corners) -> Float[np.ndarray, " T"]:
    return np.linalg.norm(area_vectors(corners), axis=1) / 2


def unit_normals(corners: Corners) -> Float[np.ndarray, "T 3"]:
    """Zero for a triangle with no area."""
    return unit(area_vectors(corners))


def signed_volume(corners: Corners) -> float:
    """Positive if a closed mesh faces outward."""
    a, b, c = (corners - corners[0, 0]).transpose(1, 0, 2)
    return float((a * cross(b, c)).sum() / 6)


def heights(points: Float[np.ndarray, "P 3"], triangles: Int[np.ndarray, "T 3"]) -> Float[np.ndarray, " T"]:
    """The least height of each triangle: how far a corner must move to make it flat."""
    a, b, c = points.take(triangles.T, axis=0)
    u, v, w = b - a, c - a, c - b
    normal, longest = cross(u, v), np.maximum(np.maximum(dot(u, u), dot(v, v)), dot(w, w))
    return np.sqrt(dot(normal, normal) / np.maximum(longest, np.finfo(float).tiny))
