"""Shapes in place of paths. tests/commands/test_install.py does this with CadQuery and build123d themselves."""

import numpy as np
import pytest
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox
from OCP.gp import gp_Pnt
from OCP.TopAbs import TopAbs_FACE
from OCP.TopoDS import TopoDS_Shape

from brdf_jax import BrdfError, read
from brdf_jax.cad.shapes import children

BOX = BRepPrimAPI_MakeBox(gp_Pnt(5, 0, 0), 1, 2, 3).Solid()


def test_a_shape_keeps_its_size_and_place():
    [part] = read(BOX)
    assert (part.num_faces, part.source) == (6, "TopoDS_Solid.brep")
    np.testing.assert_allclose([part.points.min(axis=0), part.points.max(axis=0)], [[5, 0, 0], [6, 2, 3]], atol=1e-6)
    assert len(read([BOX, BRepPrimAPI_MakeBox(1, 1, 1).Shape()])) == 2


@pytest.mark.parametrize("nothing", [None, 3, [], TopoDS_Shape()])
def test_what_holds_no_shape_is_refused(nothing):
    with pytest.raises(BrdfError, match="holds no shape; give a path"):
        read(nothing)


def test_a_face_is_refused_without_naming_a_scratch_file():
    with pytest.raises(BrdfError, match=r"^TopoDS_Shape\.brep: is an open surface"):
        read(children(BOX, TopAbs_FACE)[0])
