"""Point clouds as the paper's measures take them."""

import hashlib

import numpy as np
from jaxtyping import Float

from brdf_jax.geometry.sampling import Cloud
from brdf_jax.runtime.errors import BrdfError

Clouds = Float[np.ndarray, "_clouds _points 3"]


def random_for(content: np.ndarray, seed: int) -> np.random.Generator:
    """Seeded by the shape itself, so that its cloud depends on neither its name, its place in a set nor its role."""
    digest = hashlib.sha256(np.ascontiguousarray(content, np.float64).tobytes()).digest()
    return np.random.default_rng([seed, int.from_bytes(digest[:16])])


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
