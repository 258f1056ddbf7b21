"""Small solids, and files of them, for the tests of reading and building."""

import numpy as np
from OCP.BRepBuilderAPI import BRepBuilderAPI_Transform
from OCP.BRepClass3d import BRepClass3d_SolidClassifier
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeCylinder
from OCP.gp import gp_Ax2, gp_Dir, gp_Pnt, gp_Trsf, gp_Vec
from OCP.Interface import Interface_Static
from OCP.STEPControl import STEPControl_AsIs, STEPControl_Writer
from OCP.TopAbs import TopAbs_IN

from brdf_jax.cad.sketching import combine
from brdf_jax.geometry.mesh import signed_volume

PLATE_VOLUME = 40 * 30 * 10 - np.pi * 6**2 * 10


def box(size=(10, 20, 30), at=(0, 0, 0)):
    return BRepPrimAPI_MakeBox(gp_Pnt(*map(float, at)), *map(float, size)).Solid()


def cylinder(radius, height, at=(0, 0, 0), axis=(0, 0, 1)):
    return BRepPrimAPI_MakeCylinder(gp_Ax2(gp_Pnt(*at), gp_Dir(*axis)), radius, height).Solid()


def plate():
    """With one hole: 7 faces, and 8 after the seam split."""
    return combine("cut", box((40, 30, 10)), [cylinder(6, 10, (14, 15, 0))])


def hollow():
    return combine("cut", box((30, 30, 30)), [box((10, 10, 10), (5, 5, 5))])


def transformed(shape, scale=1.0, offset=(0, 0, 0)):
    change = gp_Trsf()
    change.SetScale(gp_Pnt(), scale)
    change.SetTranslationPart(gp_Vec(*map(float, offset)))
    return BRepBuilderAPI_Transform(shape, change, True).Shape()


def write_step(shape, path, **settings):
    """`settings` are OpenCascade's `write.step.*` parameters."""
    STEPControl_Writer()  # Defines the parameters.
    before = {name: Interface_Static.CVal_s(f"write.step.{name}") for name in settings}
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        for name, value in settings.items():
            assert Interface_Static.SetCVal_s(f"write.step.{name}", value)
        writer = STEPControl_Writer()
        writer.Model(True)
        writer.Transfer(shape, STEPControl_AsIs)
        writer.Write(str(path))
    finally:
        for name, value in before.items():
            Interface_Static.SetCVal_s(f"write.step.{name}", value)
    return path


def box_obj(size=(1, 2, 3), at=(0, 0, 0), first=1):
    """The text of an OBJ file of quadrilaterals, whose points are numbered from `first`."""
    points = np.array(list(np.ndindex(2, 2, 2))) * size + at
    quads = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]) + first
    return "".join(f"{key} {' '.join(map(str, row))}\n" for key, rows in (("v", points), ("f", quads)) for row in rows)


def classified(solid, points):
    """Whether OpenCascade finds each point strictly inside."""
    classifier, inside = BRepClass3d_SolidClassifier(solid), []
    for point in points:
        classifier.Perform(gp_Pnt(*point), 1e-7)
        inside.append(classifier.State() == TopAbs_IN)
    return np.array(inside, bool)


def volume(part):
    return signed_volume(part.points[part.triangles])


def extent(part):
    return np.array([part.points.min(axis=0), part.points.max(axis=0)])
