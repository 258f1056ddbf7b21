"""How noisy a field is, from the one thing that it says twice: in an exact field the least UDF equals |SDF|.

Decoded grids err each in their own way, so there the two disagree.
"""

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.fields.field import Field

EXACT = 1e-3
"""In cells: noise below this is rounding."""
ENCODED = 0.01
"""In cells: a field with less noise was encoded from a part, and one with more was decoded or spoiled."""
MAX_NOISE = 1e4
"""In grid units. Larger values are clipped to it, so that no product of distances overflows."""
SAMPLES = 512
"""Nodes: enough for a median within a few percent."""
BIAS_WEIGHT = 0.25
"""A decoder rounds off the UDFs' troughs. That bias moves no border, so it counts for less than scatter."""


def disagreement(least_udf: Float[np.ndarray, " n"], sdf: Float[np.ndarray, " n"]) -> tuple[float, float]:
    """The median of the least UDF's excess over |SDF|, and the median absolute deviation from that."""
    excess = least_udf - np.abs(sdf)
    bias = np.sort(excess)[len(excess) // 2]
    return float(bias), float(np.sort(np.abs(excess - bias))[len(excess) // 2])


def measure_noise(field: Field, nodes: Int[np.ndarray, " n"]) -> float:
    """The field's error at flat indices beside the surface, in cells, like a standard deviation.

    The nearer half of the nodes is in the UDFs' troughs, and is left out.
    """
    nodes = nodes[:: max(1, len(nodes) // SAMPLES)]
    nodes = nodes[np.argsort(np.abs(field.sdf.take(nodes)), kind="stable")[len(nodes) // 2 :]]
    least = field.udf.reshape(field.num_faces, -1).take(nodes, axis=1).min(axis=0)
    bias, scatter = disagreement(least, field.sdf.take(nodes).astype(np.float64))
    return min(max(scatter, BIAS_WEIGHT * abs(bias)), MAX_NOISE) / field.cell
