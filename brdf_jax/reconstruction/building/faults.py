"""Where a sewn solid goes wrong, and which regions are at fault there. Lengths are in units."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Hashable

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.GeomAbs import GeomAbs_Circle
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_VERTEX
from OCP.TopoDS import TopoDS, TopoDS_Shape
from scipy import spatial

from brdf_jax.cad.containers import ShapeIndex
from brdf_jax.cad.shapes import area_of, bounds, children, compound, length_of, surface_kind
from brdf_jax.cad.shells import Rejected
from brdf_jax.cad.validity import MAX_TOLERANCE, InvalidParts, check_crossings
from brdf_jax.geometry import polylines
from brdf_jax.geometry.components import distinct
from brdf_jax.geometry.vectors import Points, norm
from brdf_jax.reconstruction.building.finishing import outcome
from brdf_jax.reconstruction.building.meshing import face_triangles
from brdf_jax.reconstruction.building.sewing import lone_face
from brdf_jax.reconstruction.fitting.curves import Line
from brdf_jax.reconstruction.meshes.layout import NOWHERE, SPOT, Blame, Layout
from brdf_jax.reconstruction.topology.wireframe import FREE, Edge, Wireframe
from brdf_jax.segmentation.precision import Placement

HEALING = 0.25
"""Of the distance at which a point is near a surface: the gap that healing ignores. More merges short edges."""
AREA_TOLERANCE = 0.05
"""A face whose area differs from its region's by more than this share is the wrong part of its surface."""
PINCH = 0.2
"""Two edges of a face pinch it if they are nearer than this share of the way to their vertex, or of a unit."""


@dataclasses.dataclass(frozen=True)
class Fault:
    """One of the regions has to give way, at the `places` if those are known. With no region, any may be the cause."""

    reason: str
    regions: set[int]
    places: Points = dataclasses.field(default_factory=lambda: NOWHERE)


def blame(layout: Layout, faults: list[Fault]) -> Blame:
    """A region for each fault, or a neighbour if they are single facets already: free-form ones first, then small."""
    blamed: Blame = {}
    for fault in sorted(faults, key=lambda fault: not any(map(layout.can_give_up, fault.regions))):
        suspects = fault.regions
        edges = [edge for number in suspects for edge in layout.draft().edges_of(number)]
        if not any(map(layout.can_give_up, suspects)):
            able = [edge for edge in edges if any(map(layout.can_give_up, edge.patches))]
            suspects = {other for edge in _nearest(able, fault.places) for other in edge.patches}
        if not any(map(layout.can_give_up, suspects)):  # Healing a face may move a vertex that it shares.
            ends = {end for edge in edges for end in edge.ends} - {FREE}
            suspects = {n for edge in layout.draft().wireframe.edges if ends & {*edge.ends} for n in edge.patches}
        order = sorted(suspects, key=lambda n: (layout.regions[n].surface is not None, layout.area(n), n))
        layout.blame(blamed, order, fault.places)
    rest = list(filter(layout.can_give_up, range(len(layout.regions))))
    return blamed or dict.fromkeys([n for n in rest if layout.regions[n].surface is None] or rest, NOWHERE)


def _nearest(edges: list[Edge], places: Points) -> list[Edge]:
    """Those that run as near to the places, on the whole, as any does. With no places, all."""
    if not len(places) or not edges:
        return edges
    gaps = [polylines.to_segments(places, own.polyline[:-1], own.polyline[1:]).min(axis=1).mean() for own in edges]
    return [edge for edge, gap in zip(edges, gaps, strict=True) if gap < min(gaps) + SPOT]


class FaceChecks:
    """Builds faces one by one, so that none is blamed for its neighbour, and remembers those that passed."""

    def __init__(self) -> None:
        self._passed, self.splines = set[Hashable](), 0

    def faults(self, layout: Layout, *, splines_alone: bool) -> list[Fault]:
        draft, found = layout.draft(), []
        for number, face in enumerate(draft.faces):
            edges = draft.edges_of(number)
            key = layout.regions[number], frozenset(edge.curve for edge in edges)
            is_polygon = face.surface.kind == "plane" and all(isinstance(edge.curve, Line) for edge in edges)
            is_input = is_polygon and not any(layout.can_give_up(n) for edge in edges for n in edge.patches)
            if is_input or key in self._passed or (splines_alone and face.surface.kind != "spline"):
                continue
            self.splines += face.surface.kind == "spline"
            loose, reason = outcome(_checked_alone, layout, number)
            if loose is None:
                found.append(_at_pinch(reason, number, edges))
            elif len(loose):
                found.append(Fault("its tolerance is too large", {number}, loose))
            else:
                self._passed.add(key)
        return found


def _checked_alone(layout: Layout, number: int) -> Points:
    """The places where the face's tolerance is too large. Any other fault raises `Rejected`."""
    draft = layout.draft()
    shape = lone_face(number, draft.faces, draft.wireframe, HEALING * layout.near)
    if len(loose := _loose_places(shape, MAX_TOLERANCE * layout.mesh.size)):
        return loose
    if not BRepCheck_Analyzer(shape).IsValid():
        raise Rejected("it fails BRepCheck")
    faces = children(shape, TopAbs_FACE)
    if len(distinct(face_triangles(faces, layout.tolerance / 4)[1])) < max(len(faces), 1):
        raise Rejected("a face cannot be meshed")
    slack = layout.tolerance * length_of(shape) + AREA_TOLERANCE * layout.area(number)
    if abs(area_of(shape) - layout.area(number)) > slack:
        raise Rejected("a face is the wrong part of its surface")
    return loose


class CrossingChecks:
    """The search for self-intersection, which costs more than all else. Faces that passed it together are not searched
    again, unless a new face comes near them. They are known by their boxes and areas."""

    def __init__(self) -> None:
        self._passed, self.splines = set[bytes](), 0

    def check(self, shape: TopoDS_Shape) -> None:
        """Raises `InvalidParts`. Most crossings are of edges, which take a hundredth of the time that splines do."""
        check_crossings(compound(_edges_of(shape)))
        faces = children(shape, TopAbs_FACE)
        boxes = np.array([bounds(face) for face in faces])
        keys = [np.append(box, area_of(face)).astype("f4").tobytes() for box, face in zip(boxes, faces, strict=True)]
        margin = MAX_TOLERANCE * np.ptp(boxes, axis=(0, 1)).max()
        new = boxes[[key not in self._passed for key in keys]] + np.array([[-margin], [margin]])
        is_near = ((boxes[:, None, 0] <= new[:, 1]) & (new[:, 0] <= boxes[:, None, 1])).all(axis=2).any(axis=1)
        is_near &= ~_are_plain_bores(faces, boxes, margin)
        self.splines += sum(surface_kind(face) == "spline" for face in itertools.compress(faces, is_near))
        try:
            if is_near.any():
                check_crossings(shape if is_near.all() else compound(itertools.compress(faces, is_near)))
        except InvalidParts as error:
            parts = [part for own in error.parts for part in own]
            is_clear = (
                not any(p.IsSame(own) for p in parts for own in children(face, p.ShapeType())) for face in faces
            )
            self._passed = set(itertools.compress(keys, is_clear)) if all(error.parts) else set()
            raise


def _are_plain_bores(faces: list[TopoDS_Shape], boxes: np.ndarray, margin: float) -> np.ndarray:
    """The whole cylinders that come near only the two planes at their circles. They can cross nothing, and the search
    would spend time on each in proportion to all the holes of those planes."""
    edges, beside, are_plain = ShapeIndex(), collections.defaultdict(set), np.zeros(len(faces), bool)
    rims = [{edges.Add(edge): edge for edge in _edges_of(face)} for face in faces]
    for number, rim in enumerate(rims):
        for edge in rim:
            beside[edge].add(number)
    for number in (n for n, face in enumerate(faces) if len(rims[n]) == 3 and surface_kind(face) == "cylinder"):
        circles = [n for n, edge in rims[number].items() if BRepAdaptor_Curve(edge).GetType() == GeomAbs_Circle]
        ends = set[int]().union(*(beside[edge] for edge in circles)) - {number}
        near = ((boxes[:, 0] <= boxes[number, 1] + margin) & (boxes[number, 0] - margin <= boxes[:, 1])).all(axis=1)
        are_plain[number] = len(ends) == 2 == near.sum() - 1 and all(surface_kind(faces[n]) == "plane" for n in ends)
    return are_plain


def _loose_places(shape: TopoDS_Shape, limit: float) -> Points:
    """Along the edges whose tolerance is over the limit or, if there is none, at such vertices."""
    edges = [edge for edge in _edges_of(shape) if BRep_Tool.Tolerance_s(edge) > limit]
    vertices = [own for own in map(TopoDS.Vertex, children(shape, TopAbs_VERTEX)) if BRep_Tool.Tolerance_s(own) > limit]
    return np.vstack([NOWHERE, *(_points_on(part, 9) for part in edges or vertices)])


def _at_pinch(reason: str, number: int, edges: list[Edge]) -> Fault:
    """At the place where two of the face's edges come closest to crossing, as at a knife edge; or else of the face."""
    fault, least = Fault(reason, {number}), PINCH
    paths = [edge.polyline if len(edge.polyline) > 2 else polylines.resampled(edge.polyline, 3) for edge in edges]
    owners = np.repeat(np.arange(len(paths)), [len(path) - 1 for path in paths])
    starts, ends = (np.vstack([NOWHERE, *(path[rows] for path in paths)]) for rows in (slice(-1), slice(1, None)))
    for row, path in enumerate(paths):
        if len(edges) > 1 and not isinstance(edges[row].curve, Line):
            inner = path[1:-1]
            reach = norm(inner[:, None] - path[[0, -1]]).min(axis=1).clip(1e-9, 1)
            scores = np.where(owners == row, np.inf, polylines.to_segments(inner, starts, ends) / reach[:, None])
            if scores.min() < least:
                point, segment = np.unravel_index(scores.argmin(), scores.shape)
                regions = {*edges[row].patches, *edges[owners[segment]].patches}
                fault, least = Fault(reason, regions, inner[[point]]), scores.min()
    return fault


def _edges_of(shape: TopoDS_Shape) -> list[TopoDS_Shape]:
    return [edge for edge in map(TopoDS.Edge, children(shape, TopAbs_EDGE)) if not BRep_Tool.Degenerated_s(edge)]


def _points_on(part: TopoDS_Shape, count: int) -> Points:
    """`count` points inside each edge of a face, or of an edge; or a vertex's own point."""
    edges = _edges_of(part)
    edges = [edge for edge in edges if sum(map(edge.IsSame, edges[:40])) < 2] or edges  # Not the seams.
    points = [
        curve.Value(t)
        for curve in map(BRepAdaptor_Curve, edges)
        for t in np.linspace(curve.FirstParameter(), curve.LastParameter(), count + 2)[1:-1]
    ]
    points = points or [BRep_Tool.Pnt_s(TopoDS.Vertex(vertex)) for vertex in children(part, TopAbs_VERTEX)]
    return np.array([point.Coord() for point in points]).reshape(-1, 3)


class Locator:
    """Faults of the whole solid, which is in millimetres. Healing and STEP renumber its parts, so they go by place."""

    def __init__(self, wireframe: Wireframe, placement: Placement) -> None:
        self.edges, self.placement = wireframe.edges, placement

    def at(self, reason: str, parts: list[TopoDS_Shape]) -> Fault:
        """Of one face, or of the faces, edges or vertices that cross each other."""
        regions = set[int]().union(*map(self.regions_of, parts))
        if len(parts) == 1 and len(regions) == 1:
            return _at_pinch(reason, min(regions), [edge for edge in self.edges if min(regions) in edge.patches])
        clouds = sorted((self.placement.to_units(_points_on(part, 9)) for part in parts), key=len)
        if len(clouds) < 2 or not len(clouds[0]):
            return Fault(reason, regions)
        return Fault(reason, regions, min(clouds, key=lambda cloud: norm(np.ptp(cloud, axis=0))))

    def regions_of(self, part: TopoDS_Shape) -> set[int]:
        if not self.edges:
            return set()
        tree, sides = self._edge_index
        votes = np.bincount(sides[tree.query(self.placement.to_units(_points_on(part, 1)))[1]].ravel())
        return set(np.flatnonzero(votes == votes.max()).tolist())

    @functools.cached_property
    def _edge_index(self) -> tuple[spatial.KDTree, np.ndarray]:
        """Points along the edges, and the two regions of each."""
        shares = np.linspace(0.02, 0.98, 25)
        points = np.concatenate([edge.curve.at(np.interp(shares, (0, 1), edge.span)) for edge in self.edges])
        return spatial.KDTree(points), np.repeat([edge.patches for edge in self.edges], len(shares), axis=0)
