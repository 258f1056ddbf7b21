"""What decimation must stay near to: each point's tangent planes, and the line of its edge."""

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.geometry.components import sum_by
from brdf_jax.geometry.mesh import normals
from brdf_jax.geometry.vectors import cross, dot, unit
from brdf_jax.mct.postprocess.patches import Surfaces
from brdf_jax.mct.postprocess.placing import Layout

ON_SURFACE = 0.25
"""In cells: a point that is farther from its fitted surface takes its normal from the mesh."""
_ROWS, _COLUMNS = np.triu_indices(4)


class Quadrics:
    """A side is a point seen from one face: 2p, and 2p + 1 for the second face of a point within an edge."""

    normals: Float[np.ndarray, "2*P 3"]
    """Of each side: the surface's where that is known, or else the mesh's."""

    def __init__(self, layout: Layout, points: Float[np.ndarray, "P 3"], surfaces: Surfaces | None) -> None:
        self._first_faces = layout.faces[:, 0].copy()
        rows = layout.edge_points
        sides = np.concatenate([2 * np.arange(len(points)), 2 * rows + 1])
        self.normals, self._exact = np.zeros((2 * len(points), 3)), np.zeros(2 * len(points), bool)
        if surfaces is not None:
            places = points.take(sides >> 1, axis=0)
            patches = surfaces.near(places, layout.udfs[layout.faces.ravel()[sides]])
            distances, self.normals[sides] = patches.measure(places)
            self._exact[sides] = patches.known & (np.abs(distances) < ON_SURFACE)
        if not self._exact[sides].all():
            mesh = layout.mesh
            corners = self.sides(mesh.triangles.ravel(), mesh.labels.repeat(3))
            sums = sum_by(corners, normals(points, mesh.triangles).repeat(3, axis=0), len(self.normals))
            self.normals = np.where(self._exact[:, None], self.normals, unit(sums))
        self._exact[2 * layout.chains.corners] = False

        self._terms = _products(np.column_stack([points, np.ones(len(points))])) * np.where(_ROWS == _COLUMNS, 1, 2)
        self._sums, self._weights = _plane(points, self.normals[::2]), np.ones(len(points))
        before, after = layout.neighbours_along_edges()
        across = unit(cross(points[after[rows]] - points[before[rows]], self.normals[2 * rows]))
        self._sums[rows] += _plane(points[rows], across)

    def sides(self, points: Int[np.ndarray, " n"], faces: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
        return 2 * points + (faces != self._first_faces[points])

    def errors(self, sources: Int[np.ndarray, " n"], targets: Int[np.ndarray, " n"]) -> Float[np.ndarray, " n"]:
        """The mean squared distance of each target from the planes of all the points that its source stands for."""
        return dot(self._sums.take(sources, axis=0), self._terms.take(targets, axis=0)) / self._weights[sources]

    def merge(self, sources: Int[np.ndarray, " n"], targets: Int[np.ndarray, " n"]) -> None:
        np.add.at(self._sums.ravel(), (10 * targets[:, None] + np.arange(10)).ravel(), self._sums[sources].ravel())
        np.add.at(self._weights, targets, self._weights[sources])

    def sags(
        self, chords: Float[np.ndarray, "n 3"], starts: np.ndarray, ends: np.ndarray, beside: np.ndarray
    ) -> np.ndarray:
        """How far the middle of each chord between two sides is from the surface. `beside` stands in for a vertex."""
        start, end = (self.normals.take(np.where(self._exact[own], own, beside), axis=0) for own in (starts, ends))
        return np.abs(dot(end - start, chords)) / 8 * self._exact[beside]


def _products(rows: Float[np.ndarray, "n 4"]) -> Float[np.ndarray, "n 10"]:
    return rows.take(_ROWS, axis=1) * rows.take(_COLUMNS, axis=1)


def _plane(points: np.ndarray, normals: np.ndarray) -> Float[np.ndarray, "n 10"]:
    return _products(np.column_stack([normals, -dot(normals, points)]))
