"""How near a reconstructed part is to its original. Both are in the same grid coordinates."""

import collections

import numpy as np
from trimesh.triangles import closest_point

from brdf_jax.fields.distance import Surface
from brdf_jax.fields.field import Field
from brdf_jax.fields.part import Part
from brdf_jax.geometry.sampling import Cloud, sample_surface
from brdf_jax.mct.brep import FacetedBRep
from brdf_jax.metrics.chamfer import chamfer

CD_POINTS, DEVIATION_POINTS = 5000, 20_000
NEGLIGIBLE = 1e-5
"""In grid coordinates: a point that could raise the deviation by less is not measured again."""


class Original:
    def __init__(self, part: Part, random: np.random.Generator) -> None:
        self.part, self._random = part, random
        self._cloud, self._surface = self._sample(part, CD_POINTS), _surface_of(part)

    def chamfer(self, other: Part) -> float:
        """The paper's CD. Against the original itself it gives the floor that sampling alone causes."""
        return chamfer(self._cloud, self._sample(other, CD_POINTS))

    def distance(self, other: Part) -> float:
        """The mean distance, not squared, from points of each surface to the other surface itself."""
        there, back = _surface_of(other).distance(self._cloud), self._surface.distance(self._sample(other, CD_POINTS))
        return float(there.mean() + back.mean()) / 2

    def deviation(self, other: Part) -> float:
        """The largest such distance, over more points and the meshes' own, where small features have theirs."""
        ours, theirs = (np.vstack([self._sample(part, DEVIATION_POINTS), part.points]) for part in (self.part, other))
        return max(_farthest(ours, other), _farthest(theirs, self.part))

    def _sample(self, part: Part, count: int) -> Cloud:
        return sample_surface(part.points, part.triangles, count, self._random)


def connectivity(brep: FacetedBRep) -> collections.Counter:
    """Each face, edge and vertex, named by the faces that meet there, and a face by its UDF.

    A part's face k becomes UDF k, so two B-Reps have the same topology if these counts are equal.
    """
    own = [face.udf for face in brep.faces]
    elements: list[tuple] = [("face", name) for name in own]
    elements += [("edge", *sorted(own[face] for face in edge.faces)) for edge in brep.edges]
    elements += [("vertex", *sorted(own[face] for face in vertex.faces)) for vertex in brep.vertices]
    return collections.Counter(elements)


def volume_iou(first: Field, second: Field) -> float:
    """Over the grid's nodes. Two fields with no node inside agree."""
    a, b = first.sdf < 0, second.sdf < 0
    return float((a & b).sum() / (a | b).sum()) if (a | b).any() else 1.0


def _farthest(cloud: Cloud, part: Part) -> float:
    """Open3D, in float32, overshoots by up to 1e-3 on the slivers of CAD meshes, so the worst points are redone."""
    corners, rough, worst = part.points[part.triangles], _surface_of(part).distance(cloud), 0.0
    low, high = corners.min(axis=1), corners.max(axis=1)
    for k in np.argsort(-rough):
        if rough[k] <= worst + NEGLIGIBLE:
            break
        near = corners[((low <= cloud[k] + 2 * rough[k]) & (high >= cloud[k] - 2 * rough[k])).all(axis=1)]
        # trimesh's tolerances are absolute and made for millimetres.
        feet = closest_point((near - cloud[k]) * 1e3, np.zeros((len(near), 3))) / 1e3
        worst = max(worst, float(np.nanmin(np.linalg.norm(feet, axis=1), initial=rough[k])))
    return worst


def _surface_of(part: Part) -> Surface:
    return Surface(part.points[part.triangles])
