"""The two halves of `sound`, on shapes whose answers are known."""

import numpy as np
import pytest
from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox, BRepPrimAPI_MakeSphere
from OCP.gp import gp_Pnt

from brdf_jax import Field, rebuild
from brdf_jax.cad.shapes import compound
from brdf_jax.cad.sketching import Plane, extrude
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.cad.tidiness import untidiness
from brdf_jax.reconstruction.building.meshing import cells_from_field, topology_of
from brdf_jax.reconstruction.grading.comparison import Topology
from brdf_jax.reconstruction.rebuilding import graded_against
from tests.reconstruction import modelling as m

CENTER, SCALE, NODES = np.array([100.0, -20, 5]), 31.5, 64
"""A cell is one millimetre."""


def chamfered(setback):
    corners = np.array([[0, 0], [100, 0], [100, 50 - setback], [100 - setback, 50], [0, 50]], float)
    loop = list(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1))
    return extrude(Plane(np.zeros(3), *np.eye(3)[:2]), [loop], 0, 20)


def ball(radius):
    return BRepPrimAPI_MakeSphere(gp_Pnt(*CENTER), radius).Shape()


def ball_field(radius):
    sdf = (np.linalg.norm(np.indices((NODES,) * 3) - SCALE, axis=0) - radius).clip(-3, 3) / SCALE
    return Field(sdf, np.abs(sdf)[None], CENTER, SCALE)


def test_tidy_is_one_body_with_no_sliver():
    assert untidiness(chamfered(0.4)) == untidiness(ball(3)) == []  # A pole is an edge of no length.
    assert untidiness(chamfered(0.3)) == ["it has an edge or a face under 0.5% of its size"]
    assert untidiness(compound([ball(30), BRepPrimAPI_MakeBox(9, 9, 9).Shape()])) == ["it has 2 bodies"]


@pytest.mark.parametrize("radius", [20, 20.8, 18.7])
def test_the_distance_from_a_field_is_in_cells(radius):
    assert cells_from_field(ball(radius), ball_field(20)) == pytest.approx(abs(radius - 20), abs=0.04)


@pytest.mark.parametrize(
    ("shape", "counts"),
    [
        (lambda: m.cone(5, 0, 9), (1, 0)),
        (lambda: m.torus(9, 2), (1, 1)),
        (lambda: m.cut(m.box(40, 30, 20), m.sphere(4, (0, 0, 10))), (2, 0)),
        (lambda: m.cut(m.box(40, 30, 20), m.cylinder(3, 20), m.cylinder(3, 20, (9, 0, 0))), (1, 2)),
        (lambda: m.fuse(m.cut(m.box(40, 30, 5), m.cylinder(3, 5)), m.prism([(3, 0), (7, -2), (7, 2)], 9)), (1, 1)),
    ],
    ids=["cone", "ring", "cavity", "two holes", "a post that touches a hole's rim"],
)
def test_a_solid_and_its_mesh_count_the_same_bodies_and_holes(shape, counts):
    assert topology_of(shape()) == Topology.of(tessellate(shape())) == counts


def test_what_only_the_field_or_only_the_solid_has_counts():
    field = ball_field(20)
    assert cells_from_field(compound([ball(20), ball(5)]), field) == pytest.approx(3)
    field.sdf[32, 32, 60] = -1e-3
    assert cells_from_field(ball(20), field) == pytest.approx(8.5, abs=0.1)
    assert cells_from_field(ball(20), ball_field(-1)) == np.inf


def test_a_solid_that_lacks_a_meshs_pinhole_departs_from_it():
    plate = m.box(100, 60, 0.3)
    drilled = tessellate(m.cut(plate, m.cylinder(0.1, 1, (0, 0, -0.3))))
    solid = graded_against(rebuild(tessellate(plate)), drilled)
    assert solid.faithful and solid.departures == ("its number of through-holes is 0, not 1",)
