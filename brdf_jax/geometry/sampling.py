"""Point clouds: drawn at random from a triangle mesh, and scaled to the unit cube."""

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.geometry.mesh import areas
from brdf_jax.runtime.errors import BrdfError

Cloud = Float[np.ndarray, "P 3"]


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


def to_unit_cube(points: Float[np.ndarray, "*n 3"], low: np.ndarray, high: np.ndarray) -> Float[np.ndarray, "*n 3"]:
    """The box from `low` to `high` is centred, and its longest side spans [-1, 1]."""
    return (points - (low + high) / 2) * (2 / (high - low).max())
