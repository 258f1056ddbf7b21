"""Exact distances from points to triangles, through a bounding volume hierarchy that all points descend at once.

Open3D does this faster, but it takes seconds to load and links display libraries that servers lack. Encoding, with
its millions of queries, uses it; building a solid, with thousands, uses this.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import spatial

from brdf_jax.geometry.mesh import area_vectors
from brdf_jax.geometry.vectors import GOLDEN_RATIO, Points, Values, cross, dot, norm, reject, unit

Indices = Int[np.ndarray, " n"]

BRANCHES = 4
"""Children of a node. Two doubles the number of levels, and eight the number of boxes that are tested."""
GUESSES = 4000
"""Points spread over the surface. The nearest of them gives a first distance, which rules out most boxes."""
SLACK = 1e-6
"""As a share of the mesh's size. A box must be this much nearer to be opened, so coplanar neighbours stay shut."""
POINTS_AT_ONCE = 2048
"""Keeps the working arrays in the processor's cache."""


class TriangleTree:
    """Node k of a level of n nodes holds the triangles from k/n to (k + 1)/n of the way along a k-d tree's order."""

    def __init__(self, corners: Float[np.ndarray, "triangles 3 3"]) -> None:
        self._middle = corners.mean(axis=(0, 1), dtype=np.float64)  # The boxes are float32, for speed.
        corners = corners - self._middle
        corners = corners[spatial.KDTree(corners.mean(axis=1), leafsize=1).indices]
        self._frames = _frames(corners)
        self._levels = _levels(corners)
        self._slack = SLACK * float(np.ptp(corners, axis=(0, 1)).max())
        guesses, self._guessed = _spread(corners)
        self._guesses = spatial.KDTree(guesses, balanced_tree=False, compact_nodes=False)

    def distance(self, points: Points) -> Values:
        batches = np.split(points - self._middle, range(POINTS_AT_ONCE, len(points), POINTS_AT_ONCE))
        return np.concatenate([self._distance(batch) for batch in batches])

    def _distance(self, points: Points) -> Values:
        columns = np.ascontiguousarray(points.T)
        best = self._squared_distance(columns, self._guessed[self._guesses.query(points, eps=1)[1]])
        reach, rounded = ((np.sqrt(best) - self._slack).clip(0) ** 2).astype(np.float32), columns.astype(np.float32)
        rows, nodes = np.arange(len(points)), np.zeros(len(points), np.intp)
        for low, high in self._levels:
            place = rounded.take(rows, axis=1)[:, None]
            gaps = np.maximum(low.take(nodes, axis=2) - place, place - high.take(nodes, axis=2))
            np.maximum(gaps, 0, out=gaps)
            child, pair = np.nonzero(np.einsum("icn,icn->cn", gaps, gaps) < reach[rows])
            rows, nodes = rows[pair], nodes[pair] * BRANCHES + child
        triangles = nodes * self._frames.shape[1] // BRANCHES ** len(self._levels)
        np.minimum.at(best, rows, self._squared_distance(columns.take(rows, axis=1), triangles))
        return np.sqrt(best)

    def _squared_distance(self, columns: Float[np.ndarray, "3 n"], triangles: Indices) -> Values:
        """In the triangle's own frame, where its corners are (0, 0), (base, 0) and (apex, height)."""
        frames = self._frames.take(triangles, axis=1)
        x, y, z = np.einsum("ain,in->an", frames[3:12].reshape(3, 3, -1), columns - frames[:3])
        base, apex, height = frames[12:]
        inside = (y > 0) & (x * height > y * apex) & ((base - x) * height > y * (base - apex))
        sides = np.minimum(_to_segment(x, y, apex, height), _to_segment(base - x, y, base - apex, height))
        return z * z + np.minimum(sides, (x - x.clip(0, base)) ** 2 + y * y) * ~inside


def _to_segment(x: Values, y: Values, end_x: Values, end_y: Values) -> Values:
    """The squared distance in the plane to the segment from the origin to `end`."""
    along = ((x * end_x + y * end_y) / (end_x * end_x + end_y * end_y + 1e-300)).clip(0, 1)
    return (x - along * end_x) ** 2 + (y - along * end_y) ** 2


def _frames(corners: Float[np.ndarray, "triangles 3 3"]) -> Float[np.ndarray, "15 triangles"]:
    """Origin, three axes, base, apex and height. The base is the longest side, so that a sliver has a frame too."""
    longest = norm(np.roll(corners, -1, axis=1) - corners).argmax(axis=1)
    origin, end, tip = (corners[np.arange(len(corners)), (longest + turn) % 3] for turn in range(3))
    base, side = norm(end - origin), tip - origin
    x = np.where(base[:, None] > 0, unit(end - origin), [1.0, 0.0, 0.0])
    rise = reject(side, x)
    flat = norm(rise) <= 1e-12 * base  # Rounding alone would choose its y axis, and not at right angles to x.
    y = unit(reject(np.where(flat[:, None], np.eye(3)[np.abs(x).argmin(axis=1)], rise), x))
    return np.vstack([origin.T, x.T, y.T, cross(x, y).T, base, dot(side, x), norm(rise)])


def _levels(corners: Float[np.ndarray, "triangles 3 3"]) -> list[tuple[np.ndarray, np.ndarray]]:
    """From the root down, the low and high corners of each node's children, as `(3, BRANCHES, nodes)`."""
    count, leaves = len(corners), BRANCHES
    while leaves < count:
        leaves *= BRANCHES
    triangle = np.arange(leaves) * count // leaves
    is_first = np.diff(triangle, prepend=-1)[:, None] > 0  # The other leaves are empty: nothing is near them.
    low = np.where(is_first, corners.min(axis=1)[triangle], np.inf)
    high = np.where(is_first, corners.max(axis=1)[triangle], -np.inf)
    levels = []
    while len(low) > 1:
        low, high = low.reshape(-1, BRANCHES, 3), high.reshape(-1, BRANCHES, 3)
        levels.append((low.T.astype(np.float32, order="C"), high.T.astype(np.float32, order="C")))
        low, high = low.min(axis=1), high.max(axis=1)
    return levels[::-1]


def _spread(corners: Float[np.ndarray, "triangles 3 3"]) -> tuple[Points, Indices]:
    """About `GUESSES` points by area and at least one on every triangle, with the triangle of each."""
    areas = norm(area_vectors(corners))
    owners = np.repeat(np.arange(len(corners)), 1 + (GUESSES * areas / max(areas.sum(), 1e-300)).astype(np.intp))
    turns = np.arange(len(owners))
    out, side = np.sqrt(turns * np.sqrt(2) % 1), turns * GOLDEN_RATIO % 1
    weights = np.stack([1 - out, out * side, out * (1 - side)], axis=1)
    return np.einsum("nk,nki->ni", weights, corners[owners]), owners
