"""Putting points back on the faces, edges and corners that the field describes. Marching cubes cuts corners off."""

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.fields.field import Field
from brdf_jax.geometry.vectors import dot, norm
from brdf_jax.mct import contact
from brdf_jax.mct.postprocess.patches import Patches, Surfaces

MAX_MOVE = 1.75
"""In cells: surfaces that meet farther away than this do not describe the place."""
NOISE_MOVE = 6.0
"""In multiples of the noise: how much farther they may meet, since a decoder blunts corners."""
BALL_NOISE = 0.05
"""In cells: in a noisier field single UDF values say less about a border than the mesh does."""
BALL_SLACK = 0.05
"""In cells: how deep within the balls a point may lie and still count as on its faces."""
DAMPING = 0.01
"""Against unit normals: it stops a point running off along surfaces that are nearly tangent."""
STEPS = 4
"""Of Gauss-Newton. The surfaces are nearly flat over a cell, so it converges in few."""
SHARP = 0.97
"""Under this cosine between their normals, two surfaces fix their edge well."""


class Sharpener:
    """Surfaces fix a point exactly, but not on a smooth edge or a very narrow face. There the UDFs' balls serve."""

    def __init__(self, field: Field, noise: float) -> None:
        self._field, self._noise = field, noise
        self.surfaces = Surfaces(field, noise)
        self._has_balls = noise < BALL_NOISE and contact.can_measure(field)

    def are_sharp(self, points: Float[np.ndarray, "n 3"], udfs: Int[np.ndarray, "n 2"]) -> Bool[np.ndarray, " n"]:
        patches = self.surfaces.near(points.repeat(2, axis=0), udfs.ravel())
        normals = patches.measure(points.repeat(2, axis=0))[1]
        return patches.known[::2] & patches.known[1::2] & (np.abs(dot(normals[::2], normals[1::2])) < SHARP)

    def by_balls(
        self, points: Float[np.ndarray, "n 3"], udfs: Int[np.ndarray, "n k"]
    ) -> tuple[Float[np.ndarray, "n 3"], Bool[np.ndarray, " n"]]:
        """Each point where its k faces meet, to about 0.05 of a cell, and whether they do."""
        if not self._has_balls or len(points) == 0:
            return points, np.zeros(len(points), bool)
        places, gaps = contact.meeting_points(self._field, points, udfs)
        met = gaps < BALL_SLACK + contact.tolerance(self._noise)
        return np.where(met[:, None], places, points), met

    def by_surfaces(
        self, points: Float[np.ndarray, "n 3"], udfs: Int[np.ndarray, "n k"]
    ) -> tuple[Float[np.ndarray, "n 3"], Bool[np.ndarray, " n"]]:
        """Each point at the nearest place on those of its k surfaces that are known, and whether all are."""
        count, width = udfs.shape
        patches = self.surfaces.near(points.repeat(width, axis=0), udfs.ravel())
        places = _project(points, patches) if width == 1 else self._intersect(points, patches, width)
        near = norm(places - points) < MAX_MOVE + NOISE_MOVE * self._noise
        if self._has_balls:  # A curved patch from a handful of nodes can be wrong, and the balls know.
            rows = np.flatnonzero(patches.known & patches.local & near.repeat(width))
            off = contact.distances(self._field, places[rows // width], udfs.ravel()[rows])
            near[rows[off > BALL_SLACK + contact.tolerance(self._noise)] // width] = False
        return np.where(near[:, None], places, points), near & patches.known.reshape(count, width).all(axis=1)

    def _intersect(self, points: np.ndarray, patches: Patches, width: int) -> np.ndarray:
        """Damped Gauss-Newton, so that a point stays put in any direction that its surfaces leave open."""
        damping = (DAMPING + min(self._noise, 1) / 2) * np.eye(3)
        for _ in range(STEPS):
            distances, normals = patches.measure(points.repeat(width, axis=0))
            normals = normals.reshape(-1, width, 3)
            across = normals.transpose(0, 2, 1)
            pull = across @ distances.clip(-MAX_MOVE, MAX_MOVE).reshape(-1, width, 1)
            points = points - np.linalg.solve(across @ normals + damping, pull)[:, :, 0]
        return points


def _project(points: np.ndarray, patches: Patches) -> np.ndarray:
    distances, normals = patches.measure(points)
    points = points - distances.clip(-2 * MAX_MOVE, 2 * MAX_MOVE)[:, None] * normals
    rows = np.flatnonzero(patches.curved)
    curved = patches[rows]
    for _ in range(2):
        distances, normals = curved.measure(points[rows])
        points[rows] -= distances.clip(-MAX_MOVE, MAX_MOVE)[:, None] * normals
    return points
