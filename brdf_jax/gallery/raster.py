"""A z-buffer in numpy. Screen coordinates are column, row and nearness, all in pixels."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.geometry.components import runs

FRAGMENTS_AT_ONCE = 1 << 21
DEPTH_STEPS = 1 << 30
TRIANGLE_BITS = 32


def rasterise(corners: Float[np.ndarray, "T 3 3"], height: int, width: int) -> Int[np.ndarray, "height width"]:
    """The nearest triangle at each pixel's centre, or -1."""
    # Nearness sits in the high bits and the triangle in the low ones, so that one maximum decides both.
    buffer = np.full(height * width, -1, np.int64)
    farthest, span = corners[..., 2].min(), np.ptp(corners[..., 2]) or 1.0
    corners = np.take_along_axis(corners, corners[..., 1].argsort(axis=1)[..., None], axis=1)
    first, last = (np.ceil(corners[:, k, 1] - 0.5).clip(0, height).astype(np.intp) for k in (0, 2))
    for triangle, row in _runs(first, last):
        left, right = _row_ends(corners[triangle], row + 0.5)
        slope = (right[1] - left[1]) / np.maximum(right[0] - left[0], 1e-12)
        start, stop = (np.ceil(end[0] - 0.5).clip(0, width).astype(np.intp) for end in (left, right))
        for line, column in _runs(start, stop):
            nearness = left[1][line] + slope[line] * (column + 0.5 - left[0][line])
            level = ((nearness - farthest) / span).clip(0, 1) * DEPTH_STEPS
            np.maximum.at(buffer, row[line] * width + column, level.astype(np.int64) << TRIANGLE_BITS | triangle[line])
    return np.where(buffer < 0, -1, buffer & (1 << TRIANGLE_BITS) - 1).reshape(height, width)


def barycentric(corners: Float[np.ndarray, "n 3 3"], at: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 3"]:
    x, y = corners[..., 0] - at[:, :1], corners[..., 1] - at[:, 1:]
    areas = np.abs(x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]) + 1e-20
    return areas / (areas[:, :1] + areas[:, 1:2] + areas[:, 2:])


def _runs(start: np.ndarray, stop: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each `k` with each value of `range(start[k], stop[k])`, in batches of bounded size."""
    counts = np.maximum(stop - start, 0)
    cuts = np.searchsorted(counts.cumsum(), np.arange(FRAGMENTS_AT_ONCE, counts.sum(), FRAGMENTS_AT_ONCE))
    for batch in np.split(np.arange(len(counts)), cuts):
        owners, places = runs(counts[batch])
        yield batch[owners], start[batch][owners] + places


def _row_ends(corners: Float[np.ndarray, "n 3 3"], y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Column and nearness where row `y` enters and leaves each triangle, whose corners go from top to bottom."""
    top, middle, bottom = corners.transpose(1, 2, 0)
    long_side = _crossing(top, bottom, y)
    short_side = np.where(y < middle[1], _crossing(top, middle, y), _crossing(middle, bottom, y))
    in_order = long_side[0] < short_side[0]
    return np.where(in_order, long_side, short_side), np.where(in_order, short_side, long_side)


def _crossing(start: Float[np.ndarray, "3 n"], end: Float[np.ndarray, "3 n"], y: np.ndarray) -> np.ndarray:
    return (start + (end - start) * ((y - start[1]) / np.maximum(end[1] - start[1], 1e-12)))[::2]
