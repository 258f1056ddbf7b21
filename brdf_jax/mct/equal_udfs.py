"""The three-way rule: where borders cross a triangle whose corners differ in label (paper, sections 4, A.3)."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from brdf_jax.mct.host import in_chunks
from brdf_jax.mct.labels import SurfaceUdfs

CUT_MARGIN = 0.1
"""A new point keeps this share of its mesh edge or triangle away from the old ones, so every piece has an area."""
CHUNK = 4096


@dataclasses.dataclass(frozen=True)
class EqualUdfs:
    """The paper's rule: a border lies where the UDFs of its labels are equal."""

    udfs: SurfaceUdfs
    labels: Int[np.ndarray, " P"]

    def crossings(self, a: Int[np.ndarray, " n"], b: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        ends = np.stack([a, b])
        own, other = self.udfs.at(self.labels[ends][:, None], ends)
        return in_chunks(_crossing, CHUNK, *(own - other))

    def junctions(self, triangles: Int[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
        values = self.udfs.at(self.labels[triangles][:, :, None], triangles[:, None, :])
        weights = in_chunks(_junction, CHUNK // 16, values).astype(np.float64)
        return weights / weights.sum(axis=1, keepdims=True)


@jax.jit
def _crossing(at_start: Float[Array, " n"], at_end: Float[Array, " n"]) -> Float[Array, " n"]:
    """Where g = UDF_i - UDF_j is zero. Where clean-up overruled the UDFs it keeps one sign, and the middle serves."""
    proper = (at_start <= 0) & (at_end >= 0) & (at_end - at_start > 0)
    return jnp.where(proper, at_start / (at_start - at_end), 0.5).clip(CUT_MARGIN, 1 - CUT_MARGIN)


@jax.jit
def _junction(values: Float[Array, "n face=3 corner=3"]) -> Float[Array, "n 3"]:
    """Barycentric weights of the point where three UDFs are equal, held within the triangle."""
    weights = jnp.cross(values[:, 0] - values[:, 1], values[:, 0] - values[:, 2])
    weights = jnp.maximum(weights / weights.sum(axis=1, keepdims=True), 0)
    weights = weights / weights.sum(axis=1, keepdims=True)
    weights = jnp.where(jnp.isfinite(weights).all(axis=1, keepdims=True), weights, 1 / 3)
    return CUT_MARGIN + (1 - 3 * CUT_MARGIN) * weights
