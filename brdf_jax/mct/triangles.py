"""Marching triangles: the split that makes B-Rep edges mesh edges, wherever a rule puts them (paper, section 4)."""

import dataclasses
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.geometry.mesh import half_edges, pair_keys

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
