"""Questions about OpenCascade shapes, and the way from whatever a file holds to solids."""

from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Float
from OCP.Bnd import Bnd_Box
from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepBndLib import BRepBndLib
from OCP.BRepBuilderAPI import BRepBuilderAPI_Sewing, BRepBuilderAPI_Transform
from OCP.BRepGProp import BRepGProp
from OCP.gp import gp_Pnt, gp_Trsf, gp_Vec
from OCP.GProp import GProp_GProps
from OCP.ShapeFix import ShapeFix_Solid
from OCP.TopAbs import TopAbs_FACE, TopAbs_SHAPE, TopAbs_ShapeEnum, TopAbs_SHELL, TopAbs_SOLID
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS, TopoDS_Compound, TopoDS_Shape, TopoDS_Shell, TopoDS_Solid

from brdf_jax.runtime.errors import Skipped

SEWING_GAPS = (1e-6, 1e-4, 1e-3)
"""Gaps to close, as shares of the size, in the order tried."""
NO_SURFACE = "holds no solid and no surface; export the model with its bodies."
OPEN_SURFACE = "is an open surface, not a solid; close it in a CAD program."


def children(shape: TopoDS_Shape, kind: TopAbs_ShapeEnum, outside: TopAbs_ShapeEnum = TopAbs_SHAPE) -> list:
    """Each use of a sub-shape of one kind, with its placement, leaving out those within a shape of kind `outside`."""
    explorer, found = TopExp_Explorer(shape, kind, outside), []
    while explorer.More():
        found.append(explorer.Current())
        explorer.Next()
    return found


def compound(shapes: Iterable[TopoDS_Shape]) -> TopoDS_Compound:
    return _fill(TopoDS_Compound(), BRep_Builder.MakeCompound, shapes)


def open_shell(faces: Iterable[TopoDS_Shape]) -> TopoDS_Shell:
    return _fill(TopoDS_Shell(), BRep_Builder.MakeShell, faces)


def solid_of(shells: Iterable[TopoDS_Shape]) -> TopoDS_Solid:
    return _fill(TopoDS_Solid(), BRep_Builder.MakeSolid, shells)


def surface_kind(face: TopoDS_Shape) -> str:
    """Plane, cylinder, cone, sphere or torus, in lower case; any other surface counts as a spline."""
    kind = BRepAdaptor_Surface(TopoDS.Face(face)).GetType().name.removeprefix("GeomAbs_").lower()
    return kind if kind in ("plane", "cylinder", "cone", "sphere", "torus") else "spline"


def bounds(shape: TopoDS_Shape) -> Float[np.ndarray, "2 3"]:
    """The low and high corners of the tightest axis-aligned box."""
    box = Bnd_Box()
    BRepBndLib.AddOptimal_s(shape, box, False, False)
    return np.zeros((2, 3)) if box.IsVoid() else np.array([box.CornerMin().Coord(), box.CornerMax().Coord()])


def size_of(shape: TopoDS_Shape) -> float:
    return float(np.ptp(bounds(shape), axis=0).max())


def volume_of(shape: TopoDS_Shape) -> float:
    return _integral(BRepGProp.VolumeProperties_s, shape)


def area_of(shape: TopoDS_Shape) -> float:
    return _integral(BRepGProp.SurfaceProperties_s, shape)


def length_of(shape: TopoDS_Shape) -> float:
    """The sum over its edges. A seam is used twice, and counts twice."""
    return _integral(BRepGProp.LinearProperties_s, shape)


def _integral(properties: Callable[[TopoDS_Shape, GProp_GProps], None], shape: TopoDS_Shape) -> float:
    properties(shape, mass := GProp_GProps())
    return mass.Mass()


def transformed(shape: TopoDS_Shape, scale: float, shift: Float[np.ndarray, "3"]) -> TopoDS_Shape:
    """A copy in which each point p is at `scale` × p + `shift`."""
    change = gp_Trsf()
    change.SetScale(gp_Pnt(), scale)
    change.SetTranslationPart(gp_Vec(*shift))
    return BRepBuilderAPI_Transform(shape, change, True).Shape()


def one_shape(solids: list[TopoDS_Shape]) -> TopoDS_Shape:
    """The only solid, or else a compound of them all."""
    return solids[0] if len(solids) == 1 else compound(solids)


def solids_of(shape: TopoDS_Shape) -> list[TopoDS_Shape]:
    """The shape's solids and closed shells; if it has no solid, what sewing its faces gives."""
    if solids := children(shape, TopAbs_SOLID):
        return solids + _enclose(children(shape, TopAbs_SHELL, outside=TopAbs_SOLID))
    if not children(shape, TopAbs_FACE):
        raise Skipped(NO_SURFACE)
    if solids := sew(shape):
        return solids
    raise Skipped(OPEN_SURFACE)


def sew(shape: TopoDS_Shape) -> list[TopoDS_Shape]:
    """The solids that the shape's faces enclose, closing the smallest gaps that leave no face over."""
    size = size_of(shape)
    best: list[TopoDS_Shape] = []
    shells = children(shape, TopAbs_SHELL)
    if shells and all(map(BRep_Tool.IsClosed_s, shells)) and not children(shape, TopAbs_FACE, outside=TopAbs_SHELL):
        return _enclose(shells)
    for gap in SEWING_GAPS:
        sewing = BRepBuilderAPI_Sewing(gap * size)
        for face in children(shape, TopAbs_FACE):
            sewing.Add(face)
        sewing.Perform()
        sewn = sewing.SewedShape()
        # A sphere or a torus is closed by itself, and sewing leaves it out of any shell.
        lone = [open_shell([face]) for face in children(sewn, TopAbs_FACE, outside=TopAbs_SHELL)]
        solids = _enclose(children(sewn, TopAbs_SHELL) + lone)
        best = max(best, solids, key=len)
        if sewing.NbFreeEdges() == 0:
            break
    return best


def _enclose(shells: list[TopoDS_Shape]) -> list[TopoDS_Shape]:
    """Solids from the closed shells; one inside another becomes a void."""
    closed = [shell for shell in shells if BRep_Tool.IsClosed_s(shell)]
    if not closed:
        return []
    fix = ShapeFix_Solid(solid_of(closed))
    fix.Perform()
    return children(fix.Shape(), TopAbs_SOLID)


def _fill(container: TopoDS_Shape, make: Callable, shapes: Iterable[TopoDS_Shape]) -> TopoDS_Shape:
    builder = BRep_Builder()
    make(builder, container)
    for shape in shapes:
        builder.Add(container, shape)
    return container
