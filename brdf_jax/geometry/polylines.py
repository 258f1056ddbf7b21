"""Lengths along a polyline, and even steps along it. Points may have any number of coordinates."""

import numpy as np
from jaxtyping import Float

from brdf_jax.geometry.vectors import dot, norm


def step_lengths(path: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " steps"]:
    return norm(np.diff(path, axis=0))


def length(path: Float[np.ndarray, "n d"]) -> float:
    return float(step_lengths(path).sum())


def arc_lengths(path: Float[np.ndarray, "n d"]) -> Float[np.ndarray, " n"]:
    """The distance along the path from its start to each point."""
    return np.concatenate([[0], step_lengths(path).cumsum()])


def resampled(path: Float[np.ndarray, "n d"], count: int) -> Float[np.ndarray, "count d"]:
    """`count` points at even steps, from the first point to the last."""
    along = arc_lengths(path)
    return np.stack([np.interp(np.linspace(0, along[-1], count), along, axis) for axis in path.T], axis=1)


def to_segments(
    points: Float[np.ndarray, "n 3"], starts: Float[np.ndarray, "m 3"], ends: Float[np.ndarray, "m 3"]
) -> Float[np.ndarray, "n m"]:
    """The distance from each point to each segment."""
    ways, offsets = ends - starts, points[:, None] - starts
    shares = (dot(offsets, ways) / (dot(ways, ways) + 1e-300)).clip(0, 1)
    return norm(offsets - shares[..., None] * ways)
