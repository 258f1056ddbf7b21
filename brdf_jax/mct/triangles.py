"""Marching triangles: the three-way rule, and the split that makes B-Rep edges mesh edges (paper, sections 4, A.3)."""

import dataclasses
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from brdf_jax.geometry.mesh import half_edges, pair_keys
from brdf_jax.mct.host import in_chunks
from brdf_jax.mct.labels import SurfaceUdfs

CUT_MARGIN = 0.1
"""A new point keeps this share of its mesh edge or triangle away from the old ones, so every piece has an area."""
CHUNK = 4096

# Columns 0-2 are a triangle's corners, 3-5 the crossings on the sides that leave them, and 6 the junction.
# Each piece starts at the corner whose label it takes. With two labels, corner 0 is the odd one out.
_TWO_LABELS = np.array([[0, 3, 5], [1, 2, 3], [2, 5, 3]])
_THREE_LABELS = np.array([[0, 3, 6], [0, 6, 5], [1, 4, 6], [1, 6, 3], [2, 5, 6], [2, 6, 4]])
_ROTATIONS = np.array([[0, 1, 2], [1, 2, 0], [2, 0, 1]])


class Rule(Protocol):
    """Each point's label, and where the borders between labels lie."""

    @property
    def labels(self) -> Int[np.ndarray, " P"]: ...

    def crossings(self, a: Int[np.ndarray, " n"], b: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """How far from point a towards point b."""

    def junctions(self, triangles: Int[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
        """Barycentric weights."""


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


@dataclasses.dataclass(frozen=True)
class Cut:
    points: Float[np.ndarray, "P 3"]
    """The old ones, and then the new."""
    whole: Int[np.ndarray, " W"]
    """The triangles that have one label, and stay as they were."""
    pieces: Int[np.ndarray, "T 3"]
    """What the others became. A piece's first corner is the old point whose label it has."""
    parents: Int[np.ndarray, " T"]


def marching_triangles(points: Float[np.ndarray, "P 3"], triangles: Int[np.ndarray, "T 3"], rule: Rule) -> Cut:
    """Cuts each triangle whose corners differ in label."""
    a, b, c = rule.labels.take(triangles).T
    is_whole = (a == b) & (b == c)
    rows = np.flatnonzero(~is_whole)
    a, b, c = a[rows], b[rows], c[rows]
    three = (a != b) & (b != c) & (a != c)
    mixed = triangles.take(3 * rows[:, None] + _ROTATIONS.take(2 * (a == b) + (a == c), axis=0))
    crossings, on_sides = _cross_sides(points, mixed, rule)
    junctions = np.einsum("nc,ncx->nx", rule.junctions(mixed[three]), points[mixed[three]])

    columns = np.column_stack([mixed, len(points) + on_sides, len(points) + len(crossings) + np.cumsum(three) - 1])
    pieces = [columns.compress(~three, axis=0).take(_TWO_LABELS, axis=1), columns[three].take(_THREE_LABELS, axis=1)]
    return Cut(
        np.concatenate([points, crossings, junctions]),
        np.flatnonzero(is_whole),
        np.concatenate([group.reshape(-1, 3) for group in pieces]),
        np.concatenate([rows[~three].repeat(len(_TWO_LABELS)), rows[three].repeat(len(_THREE_LABELS))]),
    )


def _cross_sides(points: np.ndarray, triangles: np.ndarray, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    """One point on each mesh edge whose ends differ, and its index for each side of each triangle."""
    start, end = half_edges(triangles).T
    crossed = np.flatnonzero(rule.labels[start] != rule.labels[end])
    # Each such edge is a side of exactly two of the triangles, so sorting puts its sides in pairs.
    sides = crossed[np.argsort(pair_keys(start[crossed], end[crossed]))]
    a, b = np.minimum(start, end)[sides[::2]], np.maximum(start, end)[sides[::2]]
    on_sides = np.zeros(len(start), np.intp)
    on_sides[sides] = np.arange(len(sides)) >> 1
    origins = points.take(a, axis=0)
    return origins + rule.crossings(a, b)[:, None] * (points.take(b, axis=0) - origins), on_sides.reshape(-1, 3)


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
