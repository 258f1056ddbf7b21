"""Sewing: takes patches and their wireframe, and gives an OpenCascade solid in cells.

Faces share their edges from the start, so nothing is intersected again. Tangent faces, which defeat OpenCascade's
intersections, are no special case here.
"""

import collections
import dataclasses

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace
from OCP.gp import gp_Pnt
from OCP.ShapeFix import ShapeFix_Shape
from OCP.TopAbs import TopAbs_FACE
from OCP.TopoDS import TopoDS_Edge, TopoDS_Shape, TopoDS_Vertex

from brdf_jax.cad.shapes import children
from brdf_jax.cad.shells import Rejected, bodies_of, shell_of
from brdf_jax.geometry.components import components
from brdf_jax.geometry.primitives import Primitive
from brdf_jax.geometry.vectors import Points, norm
from brdf_jax.reconstruction.building.geometry import PRECISION, kernel_curve, kernel_face, kernel_surface
from brdf_jax.reconstruction.fitting.curves import Ellipse
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.topology.loops import Face, find_faces
from brdf_jax.reconstruction.topology.wireframe import FREE, Edge, Wireframe

FIX_PRECISION, MAX_GAP = 1e-5, 0.04
"""In cells: the gap that healing ignores, and the widest that it may cover with a tolerance and leave a valid solid."""
NEARLY_ROUND = 6.0
"""In radians: a closed edge that turns this far about a surface's axis goes all the way round it."""


def sew(patches: list[Patch], wireframe: Wireframe, *, directed: bool = False) -> TopoDS_Shape:
    """If `directed`, each edge is known to have the first of its patches on its left."""
    faces: list[Face] = []
    for index, patch in enumerate(patches):
        own = {n: edge for n, edge in enumerate(wireframe.edges) if index in edge.patches}
        faces += find_faces(patch, own, {n: edge.patches[0] == index for n, edge in own.items()} if directed else None)
    return sew_faces(faces, wireframe)


def sew_faces(faces: list[Face], wireframe: Wireframe, precision: float = FIX_PRECISION) -> TopoDS_Shape:
    """Each edge has to be in the faces' loops twice. Healing ignores gaps under `precision`."""
    uses = collections.defaultdict(list)
    for place, face in enumerate(faces):
        for edge, forward in (use for loop in face.loops for use in loop):
            uses[edge].append((place, forward))
    started = [_started_at_seam(edge, [faces[place] for place, _ in uses[n]]) for n, edge in enumerate(wireframe.edges)]
    edges = _kernel_edges(wireframe.vertices, dict(enumerate(started)))
    shells = [
        shell_of(_kernel_face(faces[place], edges, flipped) for place, flipped in members)
        for members in _oriented_shells(len(faces), list(uses.values()))
    ]
    return bodies_of([shell_of(children(_healed(shell, precision), TopAbs_FACE)) for shell in shells])


def lone_face(number: int, faces: list[Face], wireframe: Wireframe, precision: float) -> TopoDS_Shape:
    """One face as `sew_faces` would build it, with edges of its own. The edges' patches index `faces`."""
    own = {n: wireframe.edges[n] for loop in faces[number].loops for n, _ in loop}
    started = {n: _started_at_seam(edge, [faces[place] for place in edge.patches]) for n, edge in own.items()}
    return _healed(_kernel_face(faces[number], _kernel_edges(wireframe.vertices, started), False), precision)


def _oriented_shells(count: int, uses: list[list[tuple[int, bool]]]) -> list[list[tuple[int, bool]]]:
    """Each shell's faces, and whether to flip each so that the two faces at an edge run along it opposite ways."""
    links = [(2 * a + flip, 2 * b + (flip ^ (one == other))) for (a, one), (b, other) in uses for flip in (0, 1)]
    sides = components(2 * count, links).reshape(-1, 2)
    if (sides[:, 0] == sides[:, 1]).any():
        raise Rejected("the faces cannot be oriented")
    shells = collections.defaultdict(list)
    for place, (kept, flipped) in enumerate(sides.tolist()):
        shells[min(kept, flipped)].append((place, flipped < kept))
    return list(shells.values())


def _started_at_seam(edge: Edge, faces: list[Face]) -> Edge:
    """A whole circle gets its one vertex where a seam would otherwise cut it in two."""
    turned = [face.surface for face in faces if isinstance(face.surface, Primitive) and face.surface.kind != "plane"]
    if edge.ends[0] != FREE or not turned:
        return edge
    uv = turned[0].parameters(edge.polyline)
    if not isinstance(edge.curve, Ellipse) or np.ptp(np.unwrap(uv[:, 0])) < NEARLY_ROUND:
        return edge
    nearest = uv[[np.abs(uv[:, 0]).argmin()]] * (0, 1)
    for _ in range(8):  # Alternating projection onto the curve and onto the seam, u = 0.
        start = edge.curve.locate(turned[0].at(nearest))
        nearest = turned[0].parameters(edge.curve.at(start)) * (0, 1)
    return dataclasses.replace(edge, span=(start[0], start[0] + edge.curve.period))


def _kernel_edges(points: Points, edges: dict[int, Edge]) -> dict[int, TopoDS_Edge]:
    """Edges that share their vertices. A vertex's tolerance just covers its gaps from the ends of their curves."""
    builder, vertices, made = BRep_Builder(), {}, {}
    for number, edge in edges.items():
        curve, span = edge.curve, edge.span
        tips = curve.at(np.array(span))
        targets = tips[[0, 0]] if edge.ends[0] == FREE else points[list(edge.ends)]
        ends = []
        for vertex, target, gap in zip(edge.ends, targets, norm(targets - tips), strict=True):
            key = -1 - number if vertex == FREE else vertex
            if key not in vertices:
                vertices[key] = TopoDS_Vertex()
                builder.MakeVertex(vertices[key], gp_Pnt(*target), PRECISION)
            builder.UpdateVertex(vertices[key], 1.01 * gap + PRECISION)
            ends.append(vertices[key])
        maker = BRepBuilderAPI_MakeEdge(kernel_curve(curve), *ends, *span)
        if not maker.IsDone():
            raise Rejected("an edge misses its vertices")
        made[number] = maker.Edge()
    return made


def _kernel_face(face: Face, edges: dict[int, TopoDS_Edge], flipped: bool) -> TopoDS_Shape:
    if not face.loops:
        return BRepBuilderAPI_MakeFace(kernel_surface(face.surface), PRECISION).Face()
    loops = [[edges[edge] if forward else edges[edge].Reversed() for edge, forward in loop] for loop in face.loops]
    made = kernel_face(kernel_surface(face.surface), loops)
    return made.Reversed() if flipped else made


def _healed(shape: TopoDS_Shape, precision: float) -> TopoDS_Shape:
    """Adds the seams and the curves in (u, v), as reading a STEP file would."""
    fix = ShapeFix_Shape(shape)
    fix.SetPrecision(precision)
    fix.SetMaxTolerance(MAX_GAP)
    fix.Perform()
    return fix.Shape()
