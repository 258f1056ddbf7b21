"""The nodes that one face alone is nearest to. There the SDF is the signed distance to that face's surface."""

import numpy as np
from jaxtyping import Int

from brdf_jax.fields.field import Field
from brdf_jax.fields.noise import EXACT

REACH = 3.0
"""In cells: nodes farther from the surface have no owner."""
UNTRUNCATED = 0.95
"""A distance under this share of its grid's greatest is a true one, and not the truncation."""


def tie_margin(noise: float) -> float:
    """In cells: UDFs that differ by less are equal, up to rounding and three deviations of the noise."""
    return EXACT + 3 * noise


def owned_nodes(field: Field, margin: float) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    """The flat indices of the nodes where one UDF equals |SDF| and all others are `margin` cells more, and that UDF."""
    depths = np.abs(field.sdf.ravel())
    nodes = np.flatnonzero(depths < min(REACH * field.cell, UNTRUNCATED * float(depths.max())))
    depths, margin = depths[nodes], min(margin, REACH) * field.cell
    ceiling, floor = depths + margin, depths - margin
    owners, claims = np.zeros(len(nodes), np.int32), np.zeros(len(nodes), np.int32)
    for face, udf in enumerate(field.udf.reshape(field.num_faces, -1)):
        values = udf.take(nodes)
        rows = np.flatnonzero(values < ceiling)
        owners[rows] = face
        claims[rows] += 1 + (values[rows] < floor[rows])
    return nodes[claims == 1], owners[claims == 1]
