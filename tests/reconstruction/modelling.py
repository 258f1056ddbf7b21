"""A few words of solid modelling, to write test parts in."""

import numpy as np
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.BRepAlgoAPI import BRepAlgoAPI_Common, BRepAlgoAPI_Cut, BRepAlgoAPI_Fuse
from OCP.BRepBuilderAPI import (
    BRepBuilderAPI_MakeFace,
    BRepBuilderAPI_MakePolygon,
    BRepBuilderAPI_Transform,
)
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer, BRepFilletAPI_MakeFillet
from OCP.BRepPrimAPI import (
    BRepPrimAPI_MakeBox,
    BRepPrimAPI_MakeCone,
    BRepPrimAPI_MakeCylinder,
    BRepPrimAPI_MakePrism,
    BRepPrimAPI_MakeRevol,
    BRepPrimAPI_MakeSphere,
    BRepPrimAPI_MakeTorus,
)
from OCP.gp import gp_Ax1, gp_Ax2, gp_Dir, gp_Pnt, gp_Quaternion, gp_Trsf, gp_Vec
from OCP.TopAbs import TopAbs_EDGE
from OCP.TopoDS import TopoDS

from brdf_jax.cad.shapes import children
from brdf_jax.cad.sketching import merge_faces

X, Y, Z = np.eye(3)


def box(x, y, z, at=(0, 0, 0)):
    """Centred on `at` in x and y, and standing on it."""
    return BRepPrimAPI_MakeBox(gp_Pnt(at[0] - x / 2, at[1] - y / 2, at[2]), x, y, z).Shape()


def cylinder(radius, length, at=(0, 0, 0), axis=Z):
    return BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(*at), gp_Dir(*axis)), radius, length).Shape()


def cone(bottom, top, length, at=(0, 0, 0), axis=Z):
    return BRepPrimAPI_MakeCone(gp_Ax2(gp_Pnt(*at), gp_Dir(*axis)), bottom, top, length).Shape()


def sphere(radius, at=(0, 0, 0)):
    return BRepPrimAPI_MakeSphere(gp_Pnt(*at), radius).Shape()


def torus(major, minor, angle=2 * np.pi):
    return BRepPrimAPI_MakeTorus(major, minor, angle).Shape()


def polygon(points):
    wire = BRepBuilderAPI_MakePolygon()
    for point in points:
        wire.Add(gp_Pnt(*map(float, point)))
    wire.Close()
    return wire.Wire()


def extrude(wire, height, axis=Z):
    return BRepPrimAPI_MakePrism(BRepBuilderAPI_MakeFace(wire).Face(), gp_Vec(*(height * axis))).Shape()


def prism(outline, height):
    return extrude(polygon([(x, y, 0) for x, y in outline]), height)


def revolve(profile, angle=2 * np.pi):
    face = BRepBuilderAPI_MakeFace(polygon([(radius, 0, z) for radius, z in profile])).Face()
    return BRepPrimAPI_MakeRevol(face, gp_Ax1(gp_Pnt(), gp_Dir(*Z)), angle).Shape()


def _combine(operation):
    def combined(shape, *tools):
        for tool in tools:
            shape = operation(shape, tool).Shape()
        return merge_faces(shape)

    return combined


fuse, cut, common = map(_combine, (BRepAlgoAPI_Fuse, BRepAlgoAPI_Cut, BRepAlgoAPI_Common))


def _blend(operation):
    def blended(shape, size, where=lambda *middle: True):
        """`where` is asked about the middle of each edge."""
        maker = operation(shape)
        for edge in map(TopoDS.Edge, children(shape, TopAbs_EDGE)):
            curve = BRepAdaptor_Curve(edge)
            if where(*np.round(curve.Value((curve.FirstParameter() + curve.LastParameter()) / 2).Coord(), 6)):
                maker.Add(size, edge)
        return maker.Shape()

    return blended


fillet, chamfer = map(_blend, (BRepFilletAPI_MakeFillet, BRepFilletAPI_MakeChamfer))


def turned(shape, random):
    """At a random angle, somewhere off the origin."""
    change = gp_Trsf()
    change.SetRotation(gp_Quaternion(*random.normal(size=4)).Normalized())
    change.SetTranslationPart(gp_Vec(*random.uniform(-50, 50, 3)))
    return BRepBuilderAPI_Transform(shape, change, True).Shape()
