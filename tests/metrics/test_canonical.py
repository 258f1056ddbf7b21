"""What counts as the same B-Rep."""

import dataclasses

import numpy as np
import pytest
from OCP.BRepPrimAPI import (
    BRepPrimAPI_MakeCone,
    BRepPrimAPI_MakeCylinder,
    BRepPrimAPI_MakeSphere,
    BRepPrimAPI_MakeTorus,
)

import brdf_jax
from brdf_jax.cad.tessellation import count_faces, tessellate
from brdf_jax.fields.frame import face_boxes
from brdf_jax.fields.part import Part
from brdf_jax.mct.seams import without_seams
from brdf_jax.metrics.canonical import Form
from brdf_jax.metrics.closure import is_closed
from brdf_jax.metrics.generation.evaluation import unique_share
from tests.mct.support.real import real_solids
from tests.metrics.parts import axes, box, plate, rounded, shuffled

ROUND = {
    "plate": lambda seam: plate(seam=seam),
    "cone": lambda seam: BRepPrimAPI_MakeCone(axes(seam=seam), 10, 4, 13).Shape(),
    "sphere": lambda seam: BRepPrimAPI_MakeSphere(axes(seam=seam), 10).Shape(),
    "torus": lambda seam: BRepPrimAPI_MakeTorus(axes(seam=seam), 10, 3).Shape(),
    "rounded cylinder": lambda seam: rounded(BRepPrimAPI_MakeCylinder(axes(seam=seam), 10, 14).Shape(), 2),
}


def digest(shape):
    return Form.of(tessellate(shape)).digest


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in ("sphere", "torus") else ()) for name in ROUND]
)
def test_seams_leave_no_trace(name):
    first, second = tessellate(ROUND[name](0.0)), tessellate(ROUND[name](1.1))
    assert len(without_seams(first).faces) == count_faces(ROUND[name](0.0)) < first.num_faces
    assert Form.of(first) == Form.of(second)


def test_tangent_faces_of_different_surfaces_stay_apart():
    assert len(without_seams(tessellate(rounded(box(), 2))).faces) == 26


def test_order_place_size_and_needless_splits_do_not_matter():
    part = tessellate(plate())
    moved = dataclasses.replace(part, points=part.points * 0.01 + 1e4)
    assert Form.of(part) == Form.of(shuffled(part)) == Form.of(moved) == Form.of(tessellate(plate(in_two=True)))


@pytest.mark.slow
def test_real_parts_keep_their_form_in_any_order_place_and_size(cad_folder):
    parts = {name: part for name, _, part, _ in real_solids(cad_folder / "parts", every=4)}
    copies = {name: shuffled(dataclasses.replace(part, points=part.points * 0.37 + 11)) for name, part in parts.items()}
    digests = {name: Form.of(part).digest for name, part in parts.items()}
    assert {name: Form.of(copy).digest for name, copy in copies.items()} == digests
    assert len(set(digests.values())) > 0.8 * len(parts) > 0


def test_a_moved_hole_differs_unless_four_bits_cannot_tell():
    assert digest(plate()) != digest(plate(hole=(12, 20)))
    assert digest(plate()) == digest(plate(hole=(12.05, 15)))


def test_the_same_vertices_joined_otherwise_differ():
    """Two opposite sides of a cube are each folded along a diagonal: both along the same one, or across."""

    def folded(top):
        points = np.array([[x, y, z] for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]], float)
        points[[0, 4], 2] += (0.02, -0.02)
        sides = [[k, (k + 1) % 4, (k + 1) % 4 + 4] for k in range(4)] + [[k, (k + 1) % 4 + 4, k + 4] for k in range(4)]
        triangles = np.array([*sides, [0, 2, 1], [0, 3, 2], *top])
        return Part(points, triangles, np.array([0, 1, 2, 3, 0, 1, 2, 3, 4, 5, 6, 7]))

    along, across = Form.of(folded([[4, 5, 6], [4, 6, 7]])), Form.of(folded([[4, 5, 7], [5, 6, 7]]))
    assert {tuple(mark[:3]) for mark in along.landmarks} == {tuple(mark[:3]) for mark in across.landmarks}
    assert along.digest != across.digest


def test_a_step_round_trip_is_the_same(tmp_path):
    part = tessellate(plate(seam=0.7, in_two=True))
    brdf_jax.rebuild(brdf_jax.encode(part)).save(tmp_path / "back.step")
    assert Form.of(brdf_jax.read(tmp_path / "back.step")[0]).digest == Form.of(part).digest


def test_face_boxes_rule_out_other_parts_but_never_the_part_itself():
    parts = [tessellate(shape) for shape in (plate(seam=0.4), plate(height=20), ROUND["cone"](0.3))]
    possible = [[Form.of(a).could_be(face_boxes(b) * 1.2, 0.01) for b in parts] for a in parts]
    assert possible == np.eye(3, dtype=bool).tolist()


def test_both_twins_count_against_unique():
    assert unique_share(["a", "b", "a", "c"]) == 50


def test_closed_means_watertight_outward_and_manifold():
    part = tessellate(box(1, 1, 1))
    corner = int(part.points.sum(axis=1).argmax()), int(part.points.sum(axis=1).argmin())
    touching = np.where(part.triangles == corner[1], corner[0], part.triangles + 8)

    def with_triangles(triangles):
        return Part(np.vstack([part.points, part.points + 1]), triangles, np.zeros(len(triangles), int))

    assert is_closed(part)
    assert is_closed(with_triangles(np.vstack([part.triangles, part.triangles + 8])))
    assert not is_closed(with_triangles(part.triangles[1:]))
    assert not is_closed(with_triangles(part.triangles[:, ::-1]))
    assert not is_closed(with_triangles(np.vstack([part.triangles, part.triangles[:1]])))
    assert not is_closed(with_triangles(np.vstack([part.triangles, touching])))
