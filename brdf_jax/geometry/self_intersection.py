"""Where a triangle mesh passes through itself."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from brdf_jax.geometry.components import runs
from brdf_jax.geometry.mesh import Triangles, unit_normals
from brdf_jax.geometry.vectors import Points, cross, dot, unit

GRAZE = 1e-4
"""Nearer than this counts as crossing, so that OpenCascade's tolerances never make two triangles touch."""
FOLD = -0.985
"""The cosine between the normals of two neighbours that lie almost flat on each other."""


def crossing_triangles(
    points: Points, triangles: Triangles, suspects: Bool[np.ndarray, " T"] | None = None
) -> Bool[np.ndarray, " T"]:
    """Those that cross or fold onto another, where at least one of the two is among `suspects` (by default, all)."""
    corners = points[triangles]
    normals = unit_normals(corners)
    a, b = _overlapping_boxes(corners, np.ones(len(triangles), bool) if suspects is None else suspects)
    same = triangles[a][:, :, None] == triangles[b][:, None, :]
    bad = (same.sum(axis=(1, 2)) >= 2) & (dot(normals[a], normals[b]) < FOLD)
    for one, other, shared in ((a, b, same.any(axis=2)), (b, a, same.any(axis=1))):
        heights = dot(corners[one] - corners[other, :1], normals[other, None])
        following = np.roll(heights, -1, axis=1)
        straddles = (heights * following < GRAZE**2) & (np.abs(heights - following) > GRAZE)
        pair, side = np.nonzero(straddles & ~shared & ~np.roll(shared, -1, axis=1))
        start, end = corners[one[pair], side], corners[one[pair], (side + 1) % 3]
        share = (heights[pair, side] / (heights - following)[pair, side]).clip(0, 1)
        bad[pair[_within(start + share[:, None] * (end - start), corners[other[pair]], normals[other[pair]])]] = True
    crossing = np.zeros(len(triangles), bool)
    crossing[a[bad]] = crossing[b[bad]] = True
    return crossing


def _within(points: Points, corners: Float[np.ndarray, "n 3 3"], normals: Points) -> Bool[np.ndarray, " n"]:
    inward = unit(cross(normals[:, None], np.roll(corners, -1, axis=1) - corners))
    return dot(points[:, None] - corners, inward).min(axis=1) > -GRAZE


def _overlapping_boxes(
    corners: Float[np.ndarray, "T 3 3"], suspects: Bool[np.ndarray, " T"]
) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    """Pairs of triangles whose boxes overlap, found by the bins of a coarse grid that they share."""
    low, high = corners.min(axis=1) - GRAZE, corners.max(axis=1) + GRAZE
    size = max(float((high - low).max(axis=1).mean()), float((high.max() - low.min()) / 100))
    first, last = (((bound - low.min()) / size).astype(np.intp) for bound in (low, high))
    spans = last - first + 1
    owner, rank = runs(spans.prod(axis=1))
    _, rows, layers = spans[owner].T
    steps = np.stack([rank // (rows * layers), rank // layers % rows, rank % layers], axis=1)
    bins = np.unique((first[owner] + steps) @ (128 * 128, 128, 1), return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(owner), bool), (owner, bins)))
    chosen = np.flatnonzero(suspects)
    a, b = (members[chosen] @ members.T).nonzero()
    a = chosen[a]
    once = (a < b) | ~suspects[b]
    a, b = a[once], b[once]
    overlap = ((low[a] <= high[b]) & (low[b] <= high[a])).all(axis=1)
    return a[overlap], b[overlap]
