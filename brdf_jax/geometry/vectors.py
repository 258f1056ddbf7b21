"""Vector algebra on rows, without the overhead that dominates NumPy's own on small arrays."""

import numpy as np
from jaxtyping import Float, Int

Vector = Float[np.ndarray, "3"]
Points = Float[np.ndarray, "n 3"]
Values = Float[np.ndarray, " n"]

GOLDEN_RATIO = 0.6180339887498949
"""Its fractional part. Multiples of it spread evenly over [0, 1), and never fall in step with a grid."""
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])
_MANY = 3000
"""From this many numbers on, working column by column is faster than copying whole arrays."""


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Seven times as fast as `np.cross` on a few rows, and four times on many."""
    if a.size < _MANY or a.shape != b.shape or a.dtype != b.dtype:
        return a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)
    result = np.empty(a.shape, a.dtype)
    for x, y, z in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        result[..., x] = a[..., y] * b[..., z] - a[..., z] * b[..., y]
    return result


def norm(a: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(a, a))


def unit(a: np.ndarray) -> np.ndarray:
    """Zero stays zero."""
    return a / np.maximum(norm(a), 1e-300)[..., None]


def reject(a: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """`a` without its part along the unit vector `direction`."""
    return a - dot(a, direction)[..., None] * direction


def across(axis: Vector) -> Float[np.ndarray, "2 3"]:
    """Unit vectors x and y such that x, y, `axis` is a right-handed frame."""
    x = unit(reject(np.eye(3)[np.abs(axis).round(6).argmin()], axis))
    return np.array([x, cross(axis, x)])


def principal_axes(rows: Points) -> Float[np.ndarray, "3 3"]:
    """As rows, from the direction in which `rows` reach least to that in which they reach most."""
    return np.linalg.eigh(rows.T @ rows)[1].T


def subsample(count: int, limit: int) -> Int[np.ndarray, " n"]:
    """At most `limit` of `count` indices, by the golden ratio so as not to beat with the grid's rows."""
    if count <= limit:
        return np.arange(count)
    return np.unique((np.arange(limit) * GOLDEN_RATIO % 1 * count).astype(np.intp))
