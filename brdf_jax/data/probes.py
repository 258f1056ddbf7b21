"""A few points near each face, with the solid's signed distance there: enough to tell which surface the face is on."""

import numpy as np
from jaxtyping import Float

from brdf_jax.fields.field import Field

PROBES = 24
REACH_CELLS = 1.5
"""Probes are nodes this near the face. Farther ones would mostly be nearer to another."""
TIE = 1e-4
"""Two distances that differ by less, in grid units, are to one point: records round them to 6e-6."""


def probes_of(field: Field) -> Float[np.ndarray, "faces probes 4"]:
    """Rows of x, y, z and the SDF, at nodes whose nearest point is on this face alone: beyond an edge, two tie."""
    nodes = np.flatnonzero(np.abs(field.sdf) < REACH_CELLS * field.cell)
    sdf = field.sdf.ravel()[nodes]
    nearest = field.udf.reshape(field.num_faces, -1)[:, nodes] < np.abs(sdf) + TIE
    alone = nearest & (nearest.sum(axis=0) == 1)
    points = np.stack(np.unravel_index(nodes, field.sdf.shape), axis=1) * field.cell - 1
    rows = np.column_stack([points, sdf]).astype(np.float32)
    random, probes = np.random.default_rng(0), np.zeros((field.num_faces, PROBES, 4), np.float32)
    for face, own in enumerate(np.where(alone.any(axis=1, keepdims=True), alone, nearest)):
        if own.any():  # Otherwise the face is too small for the grid, and is left at zero.
            probes[face] = random.choice(rows[own], PROBES)
    return probes
