"""Which grid nodes a closed mesh holds, by counting signed crossings along z.

Open3D's sign is wrong where its ray grazes an edge, which grid-aligned CAD invites. Here the two triangles at an
edge compute the same numbers for it, and every range is half open, so a ray through an edge or a point counts once.
"""

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.geometry.components import runs
from brdf_jax.runtime.errors import BrdfError

TRIANGLES_AT_ONCE = 1 << 16


def winding_numbers(corners: Float[np.ndarray, "triangles 3 3"], resolution: int) -> Int[np.ndarray, "R R R"]:
    """1 inside a mesh that faces outward and 0 outside, for corners in grid coordinates."""
    steps = np.zeros((resolution, resolution, resolution + 1), np.int16)
    for start in range(0, len(corners), TRIANGLES_AT_ONCE):
        _add_crossings(steps, (corners[start : start + TRIANGLES_AT_ONCE] + 1) * ((resolution - 1) / 2))
    winding = steps.cumsum(axis=2, dtype=np.int16)
    if winding[..., -1].any():
        raise BrdfError("the mesh has a hole or a flipped triangle, so it has no inside; close it first.")
    return winding[..., :-1]


def _add_crossings(steps: Int[np.ndarray, "R R R+1"], corners: Float[np.ndarray, "triangles 3 3"]) -> None:
    """Cuts each triangle into a segment for each plane x = i, and each segment into a point for each line y = j."""
    size = len(steps)
    order = np.argsort(corners[..., 0], axis=1)
    is_even = (order[:, 1] - order[:, 0]) % 3 == 1
    corners = np.take_along_axis(corners, order[..., None], axis=1)

    triangle, i = _integers_between(corners[:, 0, 0], corners[:, 2, 0], size)
    low, middle, high = (corners[triangle, corner] for corner in range(3))
    before = (i < middle[:, 0])[:, None]
    a = _point_at(low, high, i, axis=0)
    b = _point_at(np.where(before, low, middle), np.where(before, middle, high), i, axis=0)
    entering = np.where((a[:, 1] < b[:, 1]) == is_even[triangle], 1, -1).astype(np.int16)

    segment, j = _integers_between(np.minimum(a[:, 1], b[:, 1]), np.maximum(a[:, 1], b[:, 1]), size)
    z = _point_at(a[segment], b[segment], j, axis=1)[:, 2]
    np.add.at(steps, (i[segment], j, np.ceil(z).clip(0, size).astype(int)), entering[segment])


def _integers_between(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Every (row, n) with low[row] <= n < high[row] and 0 <= n < size."""
    first, last = (np.ceil(bound).clip(0, size).astype(int) for bound in (low, high))
    rows, places = runs(last - first)
    return rows, first[rows] + places


def _point_at(start: np.ndarray, end: np.ndarray, value: np.ndarray, axis: int) -> np.ndarray:
    share = (value - start[:, axis]) / (end[:, axis] - start[:, axis])
    return start + share[:, None] * (end - start)
