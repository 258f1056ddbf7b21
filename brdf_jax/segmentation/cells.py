"""A uniform grid over a mesh's facets, which finds those on a surface without measuring every point.

A signed distance changes no faster than the point moves, so a cell whose centre is far from the surface holds none.
"""

import numpy as np
from jaxtyping import Bool

from brdf_jax.geometry.primitives import Primitive
from brdf_jax.segmentation.facets import Facets, Groups, Ids

FACETS_A_SQUARE = 120
"""The grid has √(facets / this) cells a side, which puts about 30 facets in each cell that the mesh passes through."""


class FacetCells:
    """Each facet is in the cell of its first point."""

    def __init__(self, mesh: Facets) -> None:
        count = int(np.sqrt(mesh.count / FACETS_A_SQUARE)) + 1
        side, low = mesh.size / count, mesh.points.min(axis=0)
        cells = ((mesh.points[mesh.points_of.items[mesh.points_of.starts[:-1]]] - low) / side).astype(np.intp)
        _, first, labels = np.unique(cells @ (count + 1) ** np.arange(3), return_index=True, return_inverse=True)
        self._mesh, self._facets = mesh, Groups.by_label(labels)
        self._centres, self._radius = low + (cells[first] + 0.5) * side, side * np.sqrt(3) / 2

    def within(self, surface: Primitive, wanted: Bool[np.ndarray, " facets"], below: float, above: float) -> Ids:
        """The `wanted` facets whose points are all less than these distances under and over the surface."""
        mesh, reach = self._mesh, self._radius + max(below, above)
        facets = self._facets.of(np.flatnonzero(np.abs(surface.distance(self._centres)) < reach))
        facets = facets[wanted[facets]]
        points, is_off = mesh.points_in(facets), np.zeros(len(mesh.points), bool)
        heights = surface.distance(mesh.points[points])
        is_off[points] = (heights <= -below) | (heights >= above)
        sizes = mesh.points_of.sizes[facets]
        return facets[~np.logical_or.reduceat(is_off[mesh.points_of.of(facets)], sizes.cumsum() - sizes)]
