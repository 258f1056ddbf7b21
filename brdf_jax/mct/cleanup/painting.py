"""Giving a face the thin neighbourhood of a point or a chain: marching triangles again, so the mesh stays closed."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.geometry.mesh import MIN_HEIGHT, Mesh, any_corner, heights
from brdf_jax.mct.triangles import marching_triangles

WIDTH = 1 / 3
"""The share of each mesh edge, from its painted end, that the paint covers."""
LEAST_PIECE = 1 / 9
"""No piece has less than this share of its triangle's area, and so of its least height."""
UNPAINTED = -1


@dataclasses.dataclass(frozen=True)
class Stroke:
    points: Int[np.ndarray, " n"]
    """One point, or a whole chain."""
    faces: Int[np.ndarray, " n"]


@dataclasses.dataclass(frozen=True)
class _Paint:
    labels: Int[np.ndarray, " P"]

    def crossings(self, a: Int[np.ndarray, " n"], b: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        return np.where(self.labels[b] == UNPAINTED, WIDTH, np.where(self.labels[a] == UNPAINTED, 1 - WIDTH, 0.5))

    def junctions(self, triangles: Int[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
        return np.full(triangles.shape, 1 / 3)


def paint(mesh: Mesh, strokes: list[Stroke]) -> tuple[Mesh, Bool[np.ndarray, " P"]] | None:
    """Applies, in order, the strokes that are safe and keep clear of earlier ones; None if none is.

    Also returns which points are painted or new.
    """
    if not strokes:
        return None
    marked = np.zeros(len(mesh.points), bool)
    for stroke in strokes:
        marked[stroke.points] = True
    near = mesh.triangles.compress(any_corner(marked, mesh.triangles), axis=0)
    too_low = heights(mesh.points, near) * LEAST_PIECE < MIN_HEIGHT
    labels = np.full(len(mesh.points), UNPAINTED)
    for stroke in strokes:
        marked[:], marked[stroke.points] = False, True
        touched = marked[near].sum(axis=1)
        star = touched > 0
        # By Euler's formula: a mesh edge between two of its points that closed a ring would cut a face in two.
        is_disc = (touched >= 2).sum() == 2 * (len(stroke.points) - 1)
        if is_disc and not too_low[star].any() and (labels[near[star]] == UNPAINTED).all():
            labels[stroke.points] = stroke.faces
    if (labels == UNPAINTED).all():
        return None
    cut = marching_triangles(mesh.points, mesh.triangles, _Paint(labels))
    triangles = np.concatenate([mesh.triangles.take(cut.whole, axis=0), cut.pieces])
    painted, before = labels[triangles[:, 0]], mesh.labels[np.concatenate([cut.whole, cut.parents])]
    changed = np.append(labels != UNPAINTED, np.ones(len(cut.points) - len(labels), bool))
    return Mesh(cut.points, triangles, np.where(painted == UNPAINTED, before, painted)), changed
