"""Closed meshes as manifold3d's solids, and how two of them lie to each other."""

import enum
import functools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from manifold3d import Manifold, Mesh64

from brdf_jax.geometry.components import sum_by
from brdf_jax.geometry.mesh import Mesh, unit_normals
from brdf_jax.geometry.vectors import Points, dot, unit

GROWTH = 3
"""In tolerances. It moves each face at a cube's corner by 1.7 of them, which closes any gap that rounding left."""
CONTACT_WIDTH = 50
"""In tolerances: a contact narrower than this is a touch along an edge, or at a point."""


class Relation(enum.Enum):
    APART = "apart, or touching along an edge or at a point"
    ABUTS = "touching over an area"
    CROSSES = "sharing some volume"
    INSIDE = "wholly within, and nowhere at the surface"


def to_manifold(mesh: Mesh) -> Manifold:
    """`mesh` is closed. A ray's hit gives the number of its triangle as `face_id`."""
    points, triangles = np.ascontiguousarray(mesh.points, np.float64), np.ascontiguousarray(mesh.triangles, np.uint64)
    return Manifold(Mesh64(points, triangles, face_id=np.arange(len(triangles), dtype=np.uint64)))


def to_mesh(solid: Manifold) -> Mesh:
    mesh = solid.to_mesh64()
    triangles = np.array(mesh.tri_verts, np.int64)
    return Mesh(np.array(mesh.vert_properties[:, :3]), triangles, np.zeros(len(triangles), int))


def hull(points: Points) -> Manifold:
    return Manifold.hull_points(np.ascontiguousarray(points, np.float64))


def polygon_area(outline: Float[np.ndarray, "n 2"]) -> float:
    """Positive if it runs anticlockwise."""
    x, y = (outline - outline[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


class Body:
    """A closed mesh that faces outward and does not cross itself."""

    def __init__(self, mesh: Mesh, tolerance: float) -> None:
        self.mesh, self.tolerance = mesh, tolerance

    @functools.cached_property
    def exact(self) -> Manifold:
        return to_manifold(self.mesh)

    @functools.cached_property
    def grown(self) -> Manifold:
        """Each point moved outward along its angle-weighted normal, so that what abuts the body overlaps it."""
        points, triangles = self.mesh.points, self.mesh.triangles
        sides = unit(np.roll(points[triangles], -1, axis=1) - points[triangles])
        angles = np.arccos(-dot(sides, np.roll(sides, 1, axis=1)).clip(-1, 1))
        weighted = angles[..., None] * unit_normals(points[triangles])[:, None]
        normals = unit(sum_by(triangles.ravel(), weighted.reshape(-1, 3), len(points)))
        return to_manifold(Mesh(points + GROWTH * self.tolerance * normals, triangles, self.mesh.labels))

    def relation_to(self, other: "Body") -> Relation:
        common, rest = self.grown.split(other.exact)
        if rest.is_empty():
            return Relation.INSIDE
        if common.volume() > GROWTH * self.tolerance * common.surface_area():  # Thicker than growth explains.
            return Relation.CROSSES
        length = np.ptp(np.reshape(common.bounding_box(), (2, 3)), axis=0).max() if not common.is_empty() else 0.0
        return Relation.ABUTS if common.surface_area() > 2 * CONTACT_WIDTH * self.tolerance * length else Relation.APART


def near_pairs(meshes: Sequence[Mesh], gap: float) -> Iterator[tuple[int, int]]:
    """Each (later, earlier) whose boxes come within `gap` of each other, in order."""
    low, high = (np.array([bound(mesh.points, axis=0) for mesh in meshes]) for bound in (np.min, np.max))
    for n in range(len(meshes)):
        near = ((low[:n] <= high[n] + gap) & (high[:n] >= low[n] - gap)).all(axis=1)
        yield from ((n, m) for m in np.flatnonzero(near).tolist())
