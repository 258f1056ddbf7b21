"""Sketch-and-extrude modelling, for DeepCAD's construction sequences, for procedural parts and for rebuilding."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.BRepAlgoAPI import BRepAlgoAPI_Common, BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeFace, BRepBuilderAPI_MakeWire
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer, BRepFilletAPI_MakeFillet
from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism, BRepPrimAPI_MakeRevol
from OCP.GC import GC_MakeArcOfCircle
from OCP.gp import gp_Ax1, gp_Ax2, gp_Ax3, gp_Circ, gp_Dir, gp_Pln, gp_Pnt, gp_Vec
from OCP.ShapeUpgrade import ShapeUpgrade_UnifySameDomain
from OCP.TopAbs import TopAbs_EDGE, TopAbs_SOLID, TopAbs_WIRE
from OCP.TopoDS import TopoDS, TopoDS_Edge, TopoDS_Face, TopoDS_Shape, TopoDS_Wire

from brdf_jax.cad.containers import List_TopoDS_Shape
from brdf_jax.cad.shapes import area_of, children
from brdf_jax.geometry.vectors import cross
from brdf_jax.runtime.errors import BrdfError

Curve = Float[np.ndarray, "points 2"]
"""Two points: a line. Three: the arc through them. Four, a quarter turn apart: a whole circle."""
Loop = list[Curve]
"""Curves head to tail."""

_BOOLEANS = {"join": BRepAlgoAPI_Fuse, "cut": BRepAlgoAPI_Cut, "intersect": BRepAlgoAPI_Common}


class ModellingError(BrdfError):
    """OpenCascade could not carry out an operation."""


@dataclasses.dataclass(frozen=True)
class Plane:
    """Where a sketch lies: its origin and its two unit axes."""

    origin: Float[np.ndarray, "3"]
    u: Float[np.ndarray, "3"]
    v: Float[np.ndarray, "3"]

    @property
    def normal(self) -> Float[np.ndarray, "3"]:
        return cross(self.u, self.v)

    def lifted(self, height: float) -> "Plane":
        return Plane(self.origin + height * self.normal, self.u, self.v)

    def place(self, points: Float[np.ndarray, "*n 2"] | Sequence[float]) -> Float[np.ndarray, "*n 3"]:
        return self.origin + np.asarray(points) @ np.stack([self.u, self.v])


def circle(radius: float, center: Sequence[float] | np.ndarray = (0.0, 0.0)) -> Loop:
    return [np.asarray(center) + radius * np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])]


def region(plane: Plane, loops: Sequence[Loop]) -> TopoDS_Face:
    """The face inside the loop of largest area and outside the others; each loop may run either way round."""
    surface = gp_Pln(gp_Ax3(gp_Pnt(*plane.origin), gp_Dir(*plane.normal), gp_Dir(*plane.u)))
    # With its last argument, MakeFace turns a wire so that it bounds a finite region.
    faces = [BRepBuilderAPI_MakeFace(surface, _wire(plane, loop), True).Face() for loop in loops]
    outer, *holes = sorted(faces, key=lambda face: abs(area_of(face)), reverse=True) if len(faces) > 1 else faces
    maker = BRepBuilderAPI_MakeFace(outer)
    for hole in holes:
        maker.Add(TopoDS.Wire(children(hole, TopAbs_WIRE)[0].Reversed()))
    return maker.Face()


def extrude(plane: Plane, loops: Sequence[Loop], start: float, end: float) -> TopoDS_Shape:
    """The region swept between two heights above the plane."""
    return BRepPrimAPI_MakePrism(region(plane.lifted(start), loops), gp_Vec(*(end - start) * plane.normal)).Shape()


def revolve(plane: Plane, loop: Loop) -> TopoDS_Shape:
    """The loop turned about the plane's v axis."""
    return BRepPrimAPI_MakeRevol(region(plane, [loop]), gp_Ax1(gp_Pnt(*plane.origin), gp_Dir(*plane.v))).Shape()


def combine(operation: str, body: TopoDS_Shape, tools: Sequence[TopoDS_Shape], gap: float = 0.0) -> TopoDS_Shape:
    """`join`, `cut` or `intersect`. What is within `gap` counts as touching."""
    boolean = _BOOLEANS[operation]()
    boolean.SetArguments(_list(children(body, TopAbs_SOLID)))
    boolean.SetTools(_list([solid for tool in tools for solid in children(tool, TopAbs_SOLID)]))
    boolean.SetFuzzyValue(gap)
    boolean.SetNonDestructive(True)
    boolean.SetToFillHistory(False)
    boolean.Build()
    if not boolean.IsDone():
        raise ModellingError(f"OpenCascade could not {operation} its solids")
    return boolean.Shape()


def merge_faces(shape: TopoDS_Shape) -> TopoDS_Shape:
    """Joins neighbouring faces on one surface, as CAD programs do after each feature."""
    merging = ShapeUpgrade_UnifySameDomain(shape, True, True, False)
    merging.Build()
    return merging.Shape()


def edges_of(shape: TopoDS_Shape) -> list[tuple[TopoDS_Edge, Float[np.ndarray, "3 3"]]]:
    """Each edge once, with its first, middle and last points."""
    found = {}
    for edge in map(TopoDS.Edge, children(shape, TopAbs_EDGE)):
        curve = BRepAdaptor_Curve(edge)
        first, last = curve.FirstParameter(), curve.LastParameter()
        points = tuple(curve.Value(t).Coord() for t in (first, (first + last) / 2, last))
        found[points] = edge
    return [(edge, np.array(points)) for points, edge in found.items()]


def bevel(shape: TopoDS_Shape, edges: Sequence[TopoDS_Edge], width: float, rounded: bool) -> TopoDS_Shape:
    """A fillet or a chamfer."""
    maker = (BRepFilletAPI_MakeFillet if rounded else BRepFilletAPI_MakeChamfer)(shape)
    for edge in edges:
        maker.Add(width, edge)
    if maker.NbContours():
        maker.Build()
    if not maker.IsDone():
        raise ModellingError("OpenCascade could not bevel the edges")
    return maker.Shape()


def _wire(plane: Plane, loop: Loop) -> TopoDS_Wire:
    maker = BRepBuilderAPI_MakeWire()
    for curve in loop:
        maker.Add(_edge(plane, plane.place(curve)))
    if not maker.IsDone():
        raise ModellingError("a loop's curves do not meet")
    return maker.Wire()


def _edge(plane: Plane, points: Float[np.ndarray, "points 3"]) -> TopoDS_Edge:
    if len(points) == 4:
        center = points.mean(axis=0)
        axes = gp_Ax2(gp_Pnt(*center), gp_Dir(*plane.normal), gp_Dir(*plane.u))
        return BRepBuilderAPI_MakeEdge(gp_Circ(axes, float(np.linalg.norm(points[0] - center)))).Edge()
    ends = [gp_Pnt(*point) for point in points]
    if len(points) == 3:
        return BRepBuilderAPI_MakeEdge(GC_MakeArcOfCircle(*ends).Value()).Edge()
    return BRepBuilderAPI_MakeEdge(*ends).Edge()


def _list(shapes: Sequence[TopoDS_Shape]) -> List_TopoDS_Shape:
    listed = List_TopoDS_Shape()
    for shape in shapes:
        listed.Append(shape)
    return listed
