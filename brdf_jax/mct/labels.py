"""The UDFs at the mesh's points (paper, figure 3, steps 1 and 2). No UDF is read away from the surface."""

import dataclasses
import math
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from brdf_jax.fields.field import TRUNCATION, Field
from brdf_jax.geometry.components import runs
from brdf_jax.mct.cubes import GridMesh
from brdf_jax.mct.host import on_host, padded

Values = TypeVar("Values", np.ndarray, Array)
FACES_AT_ONCE, POINTS_AT_ONCE = 16, 4096
FAR = 1e4
"""In grid units. Larger values are clipped to it, so that no product of distances overflows."""
DETOUR_COST = 100
"""Cells of distance for each cell of excess over the slack, so that the least excess wins where every face has some."""
BLOCK = 3
"""In nodes: the side of the blocks for which the near faces are listed."""
BLOCK_REACH = 2.75
"""In cells: a face that crosses a grid edge of a block is within √6 = 2.45 of the block's middle node."""
NEAR = 2.0
"""In cells: a point with no listed face this near lies on a cap, not on a face, and is put to all of them."""
MANY_FACES = 12
"""With fewer, listing the near faces takes longer than reading them all."""


@dataclasses.dataclass(frozen=True)
class SurfaceUdfs:
    """Interpolates on demand, since a table of every face at every point could be larger than the field."""

    field: Field
    surface: GridMesh
    fractions: Float[np.ndarray, " P"]
    """Where along its grid edge each point's values are taken. The paper takes them at the point."""
    slack: float = math.inf
    """In cells. A face is passed over if its distances from a grid edge's ends exceed the edge's length by more."""
    exact: bool = False
    """The UDFs are true distances, so a face that is far from a node is far from the nodes round it."""

    def at(self, udfs: Int[np.ndarray, "*#n"] | int, points: Int[np.ndarray, "*#n"]) -> Float[np.ndarray, "*n"]:
        """In cells."""
        values, first = self.field.udf.ravel(), udfs * self.field.resolution**3
        start, end = (values.take(first + nodes[points]).clip(-FAR, FAR) for nodes in self.surface.nodes)
        return (start + self.fractions[points] * (end - start)) / np.float32(self.field.cell)

    def least(self) -> Int[np.ndarray, " P"]:
        """The UDF that is least at each point. A tie goes to the lower number, which is one rule everywhere."""
        field, points = self.field, np.arange(len(self.fractions))
        if not (self.exact and field.num_faces >= MANY_FACES and BLOCK_REACH * field.cell < TRUNCATION):
            return self._least_of_all(points)
        labels = self._least_of_near()
        if len(rest := np.flatnonzero(labels == field.num_faces)):
            labels[rest] = self._least_of_all(rest)
        return labels

    @property
    def _longest(self) -> np.float32:
        return np.float32(min((1 + self.slack) * self.field.cell, 4 * FAR))

    def _least_of_near(self) -> Int[np.ndarray, " P"]:
        """Reads only the faces near each point's block. The number of faces stands for a point that has none."""
        field, nodes = self.field, self.surface.nodes
        points, faces = _near_faces(field, nodes[0])
        start, end = (field.udf.ravel().take(faces * field.resolution**3 + ends[points]) for ends in nodes)
        costs = _cost(start, end, self.fractions[points], self._longest)
        least, labels = np.full(nodes.shape[1], np.inf, np.float32), np.full(nodes.shape[1], field.num_faces)
        np.minimum.at(least, points, costs)
        best = np.flatnonzero((costs == least[points]) & (start < NEAR * field.cell))
        np.minimum.at(labels, points[best], faces[best])
        return labels

    def _least_of_all(self, points: np.ndarray) -> np.ndarray:
        with on_host():
            chunks = [self._least_in(points[k : k + POINTS_AT_ONCE]) for k in range(0, len(points), POINTS_AT_ONCE)]
        return np.concatenate([np.asarray(chunk) for chunk in chunks], dtype=np.intp)[: len(points)]

    def _least_in(self, points: np.ndarray) -> Array:
        udf, points = self.field.udf.reshape(self.field.num_faces, -1), padded(points, POINTS_AT_ONCE)
        nodes, fractions = self.surface.nodes.take(points, axis=1), self.fractions[points]
        best: tuple[Any, Any] = np.full(POINTS_AT_ONCE, np.inf, np.float32), np.zeros(POINTS_AT_ONCE, np.int32)
        for first in range(0, len(udf), FACES_AT_ONCE):
            # NumPy gathers: handing XLA the grids would copy them whole.
            group, ends = udf[first : first + FACES_AT_ONCE], _aligned((FACES_AT_ONCE, *nodes.shape))
            group.take(nodes, axis=1, out=ends[: len(group)], mode="wrap")
            ends[len(group) :] = FAR
            best = _lower(*best, ends, fractions, np.int32(first), self._longest)
        return best[1]


def _near_faces(field: Field, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of an index into `nodes` and a face within reach of the middle of that node's block."""
    size = field.resolution
    middles = np.minimum(np.arange(size) // BLOCK * BLOCK + BLOCK // 2, size - 1)
    rows = nodes // size
    middles = ((middles[:, None] * size + middles) * size).take(rows) + middles.take(nodes - rows * size)
    is_middle, numbers = np.zeros(size**3, bool), np.empty(size**3, np.int32)
    is_middle[middles] = True
    blocks = np.flatnonzero(is_middle)
    numbers[blocks] = np.arange(len(blocks))
    block_of = numbers.take(middles)
    is_near = field.udf.reshape(field.num_faces, -1).take(blocks, axis=1) < BLOCK_REACH * field.cell
    owners, faces = np.divmod(np.flatnonzero(is_near.T), field.num_faces)
    counts = np.bincount(owners, minlength=len(blocks))
    points, places = runs(counts.take(block_of))
    return points, faces.take((counts.cumsum() - counts).take(block_of).take(points) + places)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Room for float32 at a multiple of 64 bytes, which XLA takes without a copy."""
    size = int(np.prod(shape))
    room = np.empty(size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][:size].reshape(shape)


def _cost(start: Values, end: Values, fractions: Values, longest: Any) -> Values:
    """A UDF along a grid edge, raised where its values at the ends sum to more than `longest`. For NumPy or JAX."""
    start, end = start.clip(-FAR, FAR), end.clip(-FAR, FAR)
    return start + fractions * (end - start) + DETOUR_COST * (start + end - longest).clip(0)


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
        value = _cost(ends[face, 0], ends[face, 1], fractions, longest)
        least, labels = jnp.minimum(value, least), jnp.where(value < least, first + face, labels)
    return least, labels
