"""Our surfaces, curves and faces as OpenCascade's."""

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.Geom import (
    Geom_BSplineCurve,
    Geom_BSplineSurface,
    Geom_Circle,
    Geom_ConicalSurface,
    Geom_Curve,
    Geom_CylindricalSurface,
    Geom_Ellipse,
    Geom_Line,
    Geom_Plane,
    Geom_SphericalSurface,
    Geom_Surface,
    Geom_ToroidalSurface,
)
from OCP.gp import gp_Ax2, gp_Ax3, gp_Dir, gp_Pnt
from OCP.TopoDS import TopoDS_Face, TopoDS_Shape, TopoDS_Wire

from brdf_jax.cad.containers import Array1_double, Array1_gp_Pnt, Array1_int, Array2_gp_Pnt
from brdf_jax.geometry.primitives import Primitive, Surface
from brdf_jax.geometry.vectors import cross
from brdf_jax.reconstruction.fitting.curves import Curve, Ellipse, Line, TracedCurve
from brdf_jax.reconstruction.fitting.splines import Spline

PRECISION = 1e-7
"""OpenCascade's own least tolerance, which faces and vertices start with."""


def kernel_surface(surface: Surface) -> Geom_Surface:
    if isinstance(surface, Spline):
        return _kernel_spline(surface)
    assert isinstance(surface, Primitive)
    place = gp_Ax3(gp_Pnt(*surface.origin), gp_Dir(*surface.axis), gp_Dir(*surface.frame[0]))
    match surface.kind:
        case "plane":
            return Geom_Plane(place)
        case "cylinder":
            return Geom_CylindricalSurface(place, surface.radius)
        case "cone":
            return Geom_ConicalSurface(place, surface.shape, surface.radius)
        case "sphere":
            return Geom_SphericalSurface(place, surface.radius)
    return Geom_ToroidalSurface(place, surface.shape, surface.radius)


def _kernel_spline(surface: Spline) -> Geom_Surface:
    poles = Array2_gp_Pnt(1, surface.poles.shape[0], 1, surface.poles.shape[1])
    for row, column in np.ndindex(surface.poles.shape[:2]):
        poles.SetValue(row + 1, column + 1, gp_Pnt(*surface.poles[row, column]))
    (u, u_counts), (v, v_counts) = map(_knots, surface.knots)
    return Geom_BSplineSurface(poles, u, v, u_counts, v_counts, *surface.degrees)


def kernel_curve(curve: Curve) -> Geom_Curve:
    """A trace must be open, or at least not periodic."""
    if isinstance(curve, Line):
        return Geom_Line(gp_Pnt(*curve.origin), gp_Dir(*curve.direction))
    if isinstance(curve, Ellipse):
        place = gp_Ax2(gp_Pnt(*curve.centre), gp_Dir(*cross(*curve.frame)), gp_Dir(*curve.frame[0]))
        major, minor = curve.radii
        return Geom_Circle(place, major) if major == minor else Geom_Ellipse(place, major, minor)
    assert isinstance(curve, TracedCurve)
    poles = _filled(Array1_gp_Pnt, [gp_Pnt(*pole) for pole in curve.spline.c])
    return Geom_BSplineCurve(poles, *_knots(curve.spline.t), curve.spline.k)


def kernel_face(surface: Geom_Surface, loops: list[list[TopoDS_Shape]]) -> TopoDS_Face:
    """The face that these oriented edges bound, taken as they are: nothing is checked, copied or projected."""
    builder, face = BRep_Builder(), TopoDS_Face()
    builder.MakeFace(face, surface, PRECISION)
    for loop in loops:
        builder.MakeWire(wire := TopoDS_Wire())
        for edge in loop:
            builder.Add(wire, edge)
        wire.Closed(True)
        builder.Add(face, wire)
    return face


def _filled(kind: type, items: list) -> object:
    array = kind(1, len(items))
    for place, item in enumerate(items, 1):
        array.SetValue(place, item)
    return array


def _knots(knots: np.ndarray) -> tuple[object, object]:
    values, counts = np.unique(knots, return_counts=True)
    return _filled(Array1_double, values.tolist()), _filled(Array1_int, counts.tolist())
