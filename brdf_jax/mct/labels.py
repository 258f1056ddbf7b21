"""The UDFs at the mesh's points (paper, figure 3, steps 1 and 2). No UDF is read away from the surface."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from brdf_jax.fields.field import Field
from brdf_jax.mct.cubes import GridMesh
from brdf_jax.mct.host import on_host, padded

FACES_AT_ONCE, POINTS_AT_ONCE = 16, 4096
FAR = 1e4
"""In grid units. Larger values are clipped to it, so that no product of distances overflows."""
DETOUR_COST = 100


@dataclasses.dataclass(frozen=True)
class SurfaceUdfs:
    """Interpolates on demand, since a table of every face at every point could be larger than the field."""

    field: Field
    surface: GridMesh
    fractions: Float[np.ndarray, " P"]
    """Where along its grid edge each point's values are taken. The paper takes them at the point."""
    slack: float = math.inf
    """In cells. A face is passed over if its distances from a grid edge's ends exceed the edge's length by more."""

    def at(self, udfs: Int[np.ndarray, "*#n"] | int, points: Int[np.ndarray, "*#n"]) -> Float[np.ndarray, "*n"]:
        """In cells."""
        values, first = self.field.udf.ravel(), udfs * self.field.resolution**3
        start, end = (values.take(first + nodes[points]).clip(-FAR, FAR) for nodes in self.surface.nodes)
        return (start + self.fractions[points] * (end - start)) / np.float32(self.field.cell)

    def least(self) -> Int[np.ndarray, " P"]:
        """The UDF that is least at each point. A tie goes to the lower number, which is one rule everywhere."""
        count = len(self.surface.points)
        with on_host():
            chunks = [self._least_in(slice(k, k + POINTS_AT_ONCE)) for k in range(0, count, POINTS_AT_ONCE)]
        return np.concatenate([np.asarray(chunk) for chunk in chunks], dtype=np.intp)[:count]

    def _least_in(self, span: slice) -> Array:
        udf = self.field.udf.reshape(self.field.num_faces, -1)
        nodes = np.stack([padded(ends[span], POINTS_AT_ONCE) for ends in self.surface.nodes])
        fractions = padded(self.fractions[span], POINTS_AT_ONCE)
        longest = np.float32(min((1 + self.slack) * self.field.cell, 4 * FAR))
        best: tuple[Any, Any] = np.full(POINTS_AT_ONCE, np.inf, np.float32), np.zeros(POINTS_AT_ONCE, np.int32)
        for first in range(0, len(udf), FACES_AT_ONCE):
            # NumPy gathers: handing XLA the grids would copy them whole.
            group, ends = udf[first : first + FACES_AT_ONCE], _aligned((FACES_AT_ONCE, *nodes.shape))
            group.take(nodes, axis=1, out=ends[: len(group)], mode="wrap")
            ends[len(group) :] = FAR
            best = _lower(*best, ends, fractions, np.int32(first), longest)
        return best[1]


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Room for float32 at a multiple of 64 bytes, which XLA takes without a copy."""
    size = int(np.prod(shape))
    room = np.empty(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size].reshape(shape)


@jax.jit
def _lower(
    least: Float[Array, " n"],
    labels: Int[Array, " n"],
    ends: Float[Array, "faces 2 n"],
    fractions: Float[Array, " n"],
    first: Int[Array, ""],
    longest: Float[Array, ""],
) -> tuple[Float[Array, " n"], Int[Array, " n"]]:
    """Brings one more group of faces into the running minimum. Unrolled, as XLA's argmin is slow on a CPU."""
    for face in range(len(ends)):
        start, end = ends[face].clip(-FAR, FAR)
        value = start + fractions * (end - start) + DETOUR_COST * jnp.maximum(start + end - longest, 0)
        least, labels = jnp.minimum(value, least), jnp.where(value < least, first + face, labels)
    return least, labels
