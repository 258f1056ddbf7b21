"""Point clouds as the paper's measures take them."""

import hashlib

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.runtime.errors import BrdfError

Cloud = Float[np.ndarray, "P 3"]
Clouds = Float[np.ndarray, "N P 3"]


def random_for(content: np.ndarray, seed: int) -> np.random.Generator:
    """Seeded by the shape itself, so that its cloud depends on neither its name, its place in a set nor its role."""
    digest = hashlib.sha256(np.ascontiguousarray(content, np.float64).tobytes()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])


def areas(corners: Float[np.ndarray, "T 3 3"]) -> Float[np.ndarray, " T"]:
    return np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2


def sample_surface(
    points: Float[np.ndarray, "V 3"], triangles: Int[np.ndarray, "T 3"], count: int, random: np.random.Generator
) -> Cloud:
    """Independent points, uniform by area."""
    corners = np.asarray(points, np.float64)[triangles]
    weights = areas(corners)
    if not 0 < weights.sum() < np.inf:
        raise BrdfError("the surface has no finite area, so no points can be drawn on it.")
    chosen = random.choice(len(corners), count, p=weights / weights.sum())
    return np.einsum("nk,nki->ni", random.dirichlet(np.ones(3), count), corners[chosen])


def subsample(cloud: Cloud, count: int, seed: int) -> Cloud:
    if len(cloud) < count:
        raise BrdfError(f"the cloud has {len(cloud)} points, fewer than {count}; draw more, or lower --points.")
    return cloud if len(cloud) == count else cloud[random_for(cloud, seed).choice(len(cloud), count, replace=False)]


def normalise(cloud: Cloud) -> Cloud:
    """Centred on its mean and divided by its largest absolute coordinate."""
    if not np.isfinite(cloud).all():
        raise BrdfError("the cloud holds NaN or infinity; every coordinate must be finite.")
    if not np.ptp(cloud, axis=0).any():
        raise BrdfError("all points of the cloud are in one place.")
    centred = cloud - cloud.mean(axis=0, dtype=np.float64)
    return (centred / np.abs(centred).max()).astype(np.float32)


def to_unit_cube(points: Float[np.ndarray, "*n 3"], low: np.ndarray, high: np.ndarray) -> Float[np.ndarray, "*n 3"]:
    """The box from `low` to `high` is centred, and its longest side spans [-1, 1]."""
    return (points - (low + high) / 2) * (2 / (high - low).max())
