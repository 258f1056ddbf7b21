"""Encoded parts, at random angles, come back as the solids that they were."""

import numpy as np
import pytest
from OCP.gp import gp_Lin

from brdf_jax import rebuild
from brdf_jax.cad.shapes import volume_of
from tests.reconstruction import checking, parts
from tests.reconstruction.checking import example

QUICK = (
    *("tight_lid", "chamfered_lid", "countersunk_plate", "shaft", "cross_drilled"),
    *("some_fillets", "capsule", "button", "shim", "hollow"),
)
ANALYTIC = [name for name in parts.PARTS if name not in parts.FREEFORM]


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in ANALYTIC])
def test_an_analytic_part_comes_back_exactly(name, tmp_path):
    shape, part, field = example(name)
    solid = rebuild(field)
    again = checking.read_back(solid, tmp_path)
    assert solid.rung == "analytic"
    assert checking.is_valid(again)
    assert checking.kinds(checking.surfaces(again)) == checking.kinds(checking.surfaces(shape)) == solid.surfaces
    assert checking.kinds_without_opencascade(tmp_path / "solid.step") == solid.surfaces
    assert checking.deviation(part, solid) < 1e-3
    assert solid.volume == pytest.approx(volume_of(shape), rel=2e-3)


def test_a_face_that_no_primitive_fits_is_a_spline(tmp_path):
    _, part, field = example("oval")
    solid = rebuild(field)
    assert solid.rung == "freeform"
    assert solid.surfaces["plane"] == 2 and solid.surfaces["cylinder"] == 1 and solid.surfaces["spline"] <= 2
    assert checking.is_valid(checking.read_back(solid, tmp_path))
    assert checking.kinds_without_opencascade(tmp_path / "solid.step") == solid.surfaces
    assert checking.deviation(part, solid) < 1e-3


def test_edges_are_lines_and_circles(tmp_path):
    again = checking.read_back(rebuild(example("lid")[2]), tmp_path)
    assert set(checking.kinds(checking.curves(again))) == {"line", "circle"}


def test_relations_between_faces_are_exact():
    faces = checking.surfaces(rebuild(example("countersunk_plate")[2]).shape)
    by_kind = {kind: [f for f in faces if f.GetType().name.endswith(kind)] for kind in ("Plane", "Cylinder", "Cone")}
    axes = {kind: [getattr(face, kind)().Axis() for face in own] for kind, own in by_kind.items()}
    directions = np.array([axis.Direction().Coord() for own in axes.values() for axis in own])
    cosines = np.abs(directions @ directions.T)
    assert np.minimum(cosines, 1 - cosines).max() < 1e-9
    for cone in axes["Cone"]:
        assert min(gp_Lin(hole).Distance(cone.Location()) for hole in axes["Cylinder"]) < 1e-8
    radii = sorted(face.Cylinder().Radius() for face in by_kind["Cylinder"])
    assert radii[1] - radii[0] < 1e-8 < radii[3] - radii[2]


def test_a_wall_that_holds_no_node_is_recovered():
    shape, _, field = example("foil", turned=False)
    assert field.sdf.min() > 0
    solid = rebuild(field)
    assert solid.surfaces == {"plane": 10, "cylinder": 1}
    assert solid.volume == pytest.approx(volume_of(shape), rel=2e-3)


def test_several_bodies_stay_apart():
    shape, _, field = example("two_bodies")
    solid = rebuild(field)
    assert (solid.rung, solid.bodies, solid.surfaces) == ("analytic", 2, {"plane": 8, "cylinder": 1})
    assert volume_of(solid.shape) == pytest.approx(volume_of(shape), rel=1e-3)
