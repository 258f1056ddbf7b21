"""A labelled triangle mesh, and the few questions that every stage asks of one.

Half-edge 3t + k runs from corner k of triangle t to the next corner.
"""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

Triangles = Int[np.ndarray, "T 3"]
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


def half_edges(triangles: Int[np.ndarray, "T 3"]) -> tuple[Int[np.ndarray, " 3*T"], Int[np.ndarray, " 3*T"]]:
    """The points where each half-edge starts and ends."""
    ends = np.empty_like(triangles)
    ends[:, 0], ends[:, 1], ends[:, 2] = triangles[:, 1], triangles[:, 2], triangles[:, 0]
    return triangles.ravel(), ends.ravel()


def pair_keys(a: Int[np.ndarray, " n"], b: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
    """One integer for each unordered pair of indices."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def any_corner(marked: Bool[np.ndarray, " P"], triangles: Int[np.ndarray, "T 3"]) -> Bool[np.ndarray, " T"]:
    corners = marked[triangles]
    return corners[:, 0] | corners[:, 1] | corners[:, 2]


def components(count: int, a: Int[np.ndarray, " n"], b: Int[np.ndarray, " n"]) -> Int[np.ndarray, " count"]:
    """The connected component of each of `count` items, where a[k] is joined to b[k]."""
    # Hooking and pointer jumping. On meshes this takes a third of the time that SciPy needs to build its graph.
    roots = np.arange(count)
    while len(a):
        np.minimum.at(roots, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(roots, higher := roots[roots]):
            roots = higher
        a, b = roots[a], roots[b]
        apart = np.flatnonzero(a != b)
        a, b = a[apart], b[apart]
    return (np.cumsum(roots == np.arange(count)) - 1)[roots]


def dot(a: Float[np.ndarray, "n 3"], b: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, " n"]:
    return np.einsum("ij,ij->i", a, b)


def lengths(vectors: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, " n"]:
    return np.sqrt(dot(vectors, vectors))


def cross(a: Float[np.ndarray, "n 3"], b: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
    """`np.cross` without its overhead, which dominates on small arrays."""
    result = np.empty_like(a)
    for x, y, z in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        result[:, x] = a[:, y] * b[:, z] - a[:, z] * b[:, y]
    return result


def normals(points: Float[np.ndarray, "P 3"], triangles: Int[np.ndarray, "T 3"]) -> Float[np.ndarray, "T 3"]:
    """Outward, and as long as twice the triangle's area."""
    a, b, c = points.take(triangles.T, axis=0)
    return cross(b - a, c - a)


def heights(points: Float[np.ndarray, "P 3"], triangles: Int[np.ndarray, "T 3"]) -> Float[np.ndarray, " T"]:
    """The least height of each triangle: how far a corner must move to make it flat."""
    a, b, c = points.take(triangles.T, axis=0)
    u, v, w = b - a, c - a, c - b
    normal, longest = cross(u, v), np.maximum(np.maximum(dot(u, u), dot(v, v)), dot(w, w))
    return np.sqrt(dot(normal, normal) / np.maximum(longest, np.finfo(float).tiny))


def sum_by(groups: Int[np.ndarray, " n"], rows: Float[np.ndarray, "n k"], count: int) -> Float[np.ndarray, "count k"]:
    """The sum of the rows in each group."""
    from scipy import sparse

    return sparse.csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (count, len(groups))) @ rows
