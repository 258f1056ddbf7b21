"""The Chamfer distance of two clouds: the sum of both directions' mean squared distances to the nearest point."""

import numpy as np
from scipy.spatial import KDTree

from brdf_jax.geometry.sampling import Cloud

TILE_ELEMENTS = 200_000
"""Distances held at once: they stay in the core's own cache."""
TRUSTED = 1e-3
"""|a|² - 2a·b + |b|² in float32 errs by about 1e-8 on average, which is too much for a distance below this."""


def chamfer(first: Cloud, second: Cloud) -> float:
    """For any clouds, in float64."""
    return sum(float(np.mean(KDTree(b).query(a)[0] ** 2)) for a, b in ((first, second), (second, first)))


def chamfer_in_cube(first: Cloud, second: Cloud) -> float:
    """For float32 clouds within [-1, 1]³. At 2,000 points, matrix products beat a KD-tree."""
    left = np.column_stack([first, np.einsum("pi,pi->p", first, first), np.ones_like(first[:, 0])])
    right = np.vstack([-2 * second.T, np.ones_like(second[:, 0]), np.einsum("pi,pi->p", second, second)]).copy()
    to_second, to_first = np.empty(len(first), np.float32), np.full(len(second), np.inf, np.float32)
    rows = max(1, TILE_ELEMENTS // len(second))
    buffer = np.empty((rows, len(second)), np.float32)
    for start in range(0, len(first), rows):
        tile = np.matmul(left[start : start + rows], right, out=buffer[: len(first) - start])
        tile.min(axis=1, out=to_second[start : start + rows])
        np.minimum(to_first, tile.min(axis=0), out=to_first)
    distance = float(to_second.mean(dtype=np.float64) + to_first.mean(dtype=np.float64))
    return distance if distance > TRUSTED else chamfer(first, second)
