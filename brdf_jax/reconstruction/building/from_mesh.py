"""The worker's side of `rebuild(part)`: sews a mesh's regions, checks the solid, and gives up only the faces at fault.

Each round gives up at least one region, and with none left the solid is the mesh's own facets.
"""

import collections
import dataclasses
import functools
import time
from typing import Any

import numpy as np
from jaxtyping import Float
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_VERTEX
from OCP.TopoDS import TopoDS, TopoDS_Shape
from scipy import spatial

from brdf_jax.cad.shapes import area_of, children, transformed
from brdf_jax.cad.shells import Rejected
from brdf_jax.cad.validity import MAX_SEARCHED_FACES, InvalidFaces, crossings_of, invalid_faces
from brdf_jax.fields.distance import Surface
from brdf_jax.fields.part import Part
from brdf_jax.geometry.mesh import Corners
from brdf_jax.geometry.vectors import Points, subsample
from brdf_jax.reconstruction.building.deviation import MAX_NODES, Deviation, face_triangles, scatter, solid_triangles
from brdf_jax.reconstruction.building.finishing import graded, written
from brdf_jax.reconstruction.building.sewing import sew_faces
from brdf_jax.reconstruction.meshes.layout import Layout
from brdf_jax.reconstruction.meshes.simplifying import MAX_FACES, lay_out
from brdf_jax.reconstruction.solid import EXACT_RUNGS, Solid
from brdf_jax.segmentation.facets import Groups
from brdf_jax.segmentation.precision import Placement

MAX_ROUNDS = 12
"""Of sewing and checking. A fault that has spread through this many is not local."""
DEFLECTION = 2e-4
"""As a share of the size, of the mesh on which the solid is measured. Curved faces show about this deviation."""
SPACING = 0.7
"""In units, between the measured points."""
AREA_TOLERANCE = 0.05
"""A face whose area differs from its region's by more than this share is the wrong part of its surface."""
HEALING = 0.25
"""Of the distance at which a point is near a surface: the gap that healing ignores. More merges short edges."""
TOO_MANY_FACES = f"within the tolerance it needs over {MAX_FACES:,} faces"
MAX_PLACES = 20
"""Places with facets that a solid lists."""


def build(part: Part, tolerance: float, min_sides: int, seconds: float) -> Solid | str:
    """The solid within `tolerance` millimetres, or why there is none.

    A round that fails after `seconds` also costs the splines, which take most of the time. With 0, all is facets.
    """
    deadline, reasons = time.monotonic() + seconds, list[str]()
    if (layout := lay_out(part, tolerance, min_sides, facets_only=not seconds)) is None:
        return TOO_MANY_FACES
    original = layout.placement.to_units(part.points)[part.triangles]
    while True:
        if len(reasons) >= MAX_ROUNDS or (reasons and time.monotonic() > deadline):
            layout.keep_only_facets(splines_alone=len(reasons) < MAX_ROUNDS)
        attempt = _Attempt(layout, original)
        if len(attempt.draft.faces) > MAX_FACES:
            return TOO_MANY_FACES
        try:
            solid = attempt.solid()
        except Exception as error:
            if not isinstance(error, Rejected) and not type(error).__module__.startswith("OCP"):
                raise
            if not (blamed := attempt.blamed(error)):
                return str(error) or type(error).__name__
            kinds = collections.Counter(attempt.draft.faces[number].surface.kind for number in blamed)
            reasons.append(f"mesh: gave up {', '.join(f'{n} {kind}' for kind, n in kinds.items())}, as {error}")
            layout.give_up(blamed)
        else:
            return dataclasses.replace(solid, strategy="mesh", tolerance=tolerance, rejected=tuple(reasons))


def measured(part: Part, tolerance: float, solid: Solid) -> Solid | str:
    """A solid of the part's field, with its deviation and its rung taken against the part itself."""
    placement = Placement.of(part.points)
    try:
        corners = solid_triangles(solid.shape, DEFLECTION * placement.size * placement.unit)
    except Rejected as error:
        return str(error)
    deviation = mesh_deviation(placement.to_units(part.points)[part.triangles], placement.to_units(corners))
    worst, rms = deviation.worst * placement.unit, deviation.rms * placement.unit
    rung = "approximate" if solid.rung in EXACT_RUNGS and worst > tolerance else solid.rung
    return dataclasses.replace(
        solid, rung=rung, deviation=worst, rms_deviation=rms, hausdorff=worst, tolerance=tolerance
    )


def mesh_deviation(mesh: Corners, solid: Float[np.ndarray, "others 3 3"]) -> Deviation:
    """Between two meshes in units, both ways: at their points, and on a lattice over their triangles."""
    places, distances = [], []
    for source, target in ((mesh, solid), (solid, mesh)):
        lattice, corners = scatter(source, SPACING, MAX_NODES)[0], source[:, 0]
        places.append(np.vstack([points[subsample(len(points), 2 * MAX_NODES)] for points in (lattice, corners)]))
        distances.append(Surface(target).distance(places[-1]))
    return Deviation(np.concatenate(places), np.concatenate(distances))


class _Faults(Rejected):
    """`groups` are regions. One of each group has to go."""

    def __init__(self, reason: str, groups: list[set[int]]) -> None:
        super().__init__(reason)
        self.groups = groups


class _Attempt:
    """One round. The shapes that are checked are in millimetres: `unit` × p + `centre`."""

    def __init__(self, layout: Layout, original: Corners) -> None:
        self.layout, self.draft, self.original = layout, layout.draft(), original
        self.unit, self.centre = layout.placement.unit, layout.placement.centre

    def solid(self) -> Solid:
        layout, mesh = self.layout, self.layout.mesh
        shape = transformed(
            sew_faces(self.draft.faces, self.draft.wireframe, HEALING * layout.near), self.unit, self.centre
        )
        step, again = written(shape, crossings=False)
        faces = children(again, TopAbs_FACE)
        corners, owners = face_triangles(faces, min(DEFLECTION * mesh.size, layout.tolerance / 4) * self.unit)
        if len(bare := np.setdiff1d(np.arange(len(faces)), owners)):
            raise _Faults("a face cannot be meshed", [self._regions_of(faces[number]) for number in bare])
        corners = (corners - self.centre) / self.unit
        deviation = mesh_deviation(self.original, corners)
        if deviation.worst > layout.tolerance:
            far = deviation.places[deviation.distances > layout.tolerance]
            raise _Faults("it is too far from the mesh", self._wrong_areas(again) or self._regions_near(far))
        if len(faces) <= MAX_SEARCHED_FACES and (crossings := crossings_of(again)):
            groups = [set[int]().union(*map(self._regions_of, parts)) for parts in crossings]
            raise _Faults("it intersects itself", groups)
        is_curved = any(face.surface.kind != "plane" for face in self.draft.faces)
        rung = "analytic" if not layout.is_faceted.any() else "patched" if is_curved else "faceted"
        return dataclasses.replace(graded(shape, step, again, rung, deviation, self.unit), facets=self._places())

    def blamed(self, error: Exception) -> set[int]:
        """The regions to give up: those at fault, or their neighbours if they are single facets already."""
        layout, groups = self.layout, error.groups if isinstance(error, _Faults) else []
        if isinstance(error, InvalidFaces):
            groups = list(map(self._regions_of, invalid_faces(error.shape))) or self._wrong_areas(error.shape)
        blamed: set[int] = set()
        for group in sorted(groups, key=lambda group: not any(map(layout.can_give_up, group))):
            own = set(filter(layout.can_give_up, group))
            suspects = own or set(filter(layout.can_give_up, self._neighbours(group)))
            if suspects and not suspects & blamed:
                blamed.add(min(suspects, key=lambda n: (layout.regions[n].surface is not None, layout.area(n))))
        rest = set(filter(layout.can_give_up, range(len(layout.regions))))
        return blamed or {number for number in rest if layout.regions[number].surface is None} or rest

    def _neighbours(self, regions: set[int]) -> set[int]:
        return {
            other
            for n in regions
            for loop in self.draft.faces[n].loops
            for edge, _ in loop
            for other in self._edges[edge].patches
        }

    @property
    def _edges(self) -> list:
        return self.draft.wireframe.edges

    @functools.cached_property
    def _edge_index(self) -> tuple[spatial.KDTree, np.ndarray]:
        """Points along the edges, and the two regions of each."""
        shares = np.linspace(0.02, 0.98, 25)
        points = np.concatenate([edge.curve.at(np.interp(shares, (0, 1), edge.span)) for edge in self._edges])
        return spatial.KDTree(points), np.repeat([edge.patches for edge in self._edges], len(shares), axis=0)

    def _regions_of(self, part: TopoDS_Shape) -> set[int]:
        """Those of a face, edge or vertex. Healing and STEP renumber these, so they are known by their place."""
        if not self._edges:
            return set(range(len(self.draft.faces)))
        edges = [edge for edge in map(TopoDS.Edge, children(part, TopAbs_EDGE)) if not BRep_Tool.Degenerated_s(edge)]
        edges = [edge for edge in edges if sum(map(edge.IsSame, edges[:40])) < 2] or edges  # Not the seams.
        points = [c.Value((c.FirstParameter() + c.LastParameter()) / 2) for c in map(BRepAdaptor_Curve, edges)]
        points = points or [BRep_Tool.Pnt_s(TopoDS.Vertex(vertex)) for vertex in children(part, TopAbs_VERTEX)]
        tree, sides = self._edge_index
        votes = np.bincount(
            sides[tree.query((np.array([p.Coord() for p in points]) - self.centre) / self.unit)[1]].ravel()
        )
        return set(np.flatnonzero(votes == votes.max()).tolist())

    def _wrong_areas(self, shape: TopoDS_Shape) -> list[set[int]]:
        groups = ((self._regions_of(face), area_of(face) / self.unit**2) for face in children(shape, TopAbs_FACE))
        return [
            group
            for group, area in groups
            if any(map(self.layout.can_give_up, group))
            and not any(np.isclose(area, self.layout.area(n), rtol=AREA_TOLERANCE) for n in group)
        ]

    def _regions_near(self, places: Points) -> list[set[int]]:
        mesh = self.layout.mesh
        points, *_, triangles = scatter(mesh.points[mesh.triangles], SPACING, MAX_NODES)
        return [
            {number}
            for number in np.unique(self.layout.labels()[triangles[spatial.KDTree(points).query(places)[1]]]).tolist()
        ]

    def _places(self) -> tuple[dict[str, Any], ...]:
        mesh, is_faceted = self.layout.mesh, self.layout.is_faceted
        groups = Groups.by_label(np.where(is_faceted, mesh.connected(is_faceted[mesh.pairs].all(axis=1)), -1))
        places = []
        for facets in sorted(groups.of_at_least(1), key=lambda facets: -mesh.areas[facets].sum())[:MAX_PLACES]:
            points = mesh.points[mesh.points_in(facets)] * self.unit + self.centre
            places.append(
                {"faces": len(facets), "box_mm": np.round([points.min(axis=0), points.max(axis=0)], 3).tolist()}
            )
        return tuple(places)
