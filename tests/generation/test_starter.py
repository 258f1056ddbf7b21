"""The model that ships in the package."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import brdf_jax
from brdf_jax import sample
from brdf_jax.cad.grading import grade, read_back
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.configs.presets import preset
from brdf_jax.data.symmetry import CUBE
from brdf_jax.fields.frame import face_boxes
from brdf_jax.generation import store
from brdf_jax.generation.completion import boxes_are_faces
from brdf_jax.metrics.reconstruction.comparison import connectivity
from brdf_jax.starter.poses import posed
from tests.reconstruction import modelling as m
from tests.training.prisms import prism

pytestmark = pytest.mark.xdist_group("starter")
FOLDER = Path(store.STARTER)
CARD = Path(__file__).parents[2] / "docs" / "starter.md"
PLATE = np.array([[-5 / 6, -0.5, -0.2, 5 / 6, 0.5, 0.2]] * 6, np.float32)
for face in range(6):
    PLATE[face, face] = PLATE[face, (face + 3) % 6]


@pytest.fixture(scope="module")
def model():
    return brdf_jax.Model.load()


def test_it_is_small_and_names_no_folder():
    files = [path.read_bytes() for path in (FOLDER / "model.json", *FOLDER.glob("weights/**/*")) if path.is_file()]
    assert 0 < sum(map(len, files)) <= 25e6
    assert not any(re.search(rb"/(tmp|home|root|Users)/|\.partial-", content) for content in files)


def test_the_presets_and_the_card_describe_it():
    rows = CARD.read_text().splitlines()
    for name, stage in store.load(None).items():
        assert stage.config.model == preset(name, "starter").model
        parameters = sum(array.size for array in stage.params.values())
        assert any(f"`{name}`" in row and f"{parameters:,}" in row for row in rows)


def test_sample_writes_a_step_solid_with_no_model_given(tmp_path):
    with pytest.raises(SystemExit) as stop:
        sample.main([f"--out={tmp_path}", "--workers=1", "--formats=step"])
    assert not stop.value.code
    line = json.loads((tmp_path / "report.jsonl").read_text())
    assert line["status"] == "ok" and line["sound"] and "warning" not in line
    assert brdf_jax.read(tmp_path / "0000.step")[0].num_faces >= 3


def test_the_boxes_of_a_plate_give_that_plate(model):
    solid = brdf_jax.rebuild(next(model.sample(boxes=PLATE, scale=60)))
    assert solid.surfaces == {"plane": 6}
    assert solid.volume == pytest.approx(100 * 60 * 24, rel=0.05)
    assert grade(read_back(solid))["valid"]


def test_completion_keeps_the_given_boxes_and_varies_the_rest(model):
    first, *others = model.sample(4, boxes=PLATE[2:3], complete=True)
    for field in (first, *others):
        np.testing.assert_array_equal(field.boxes[0], PLATE[2])
        assert field.num_faces > 3 and boxes_are_faces(field)[0]
    assert max(((first.sdf < 0) != (other.sdf < 0)).sum() for other in others) > 100


def test_the_vq_vaes_keep_a_part_that_they_never_saw(model):
    field = brdf_jax.encode(prism(7, (1, 0.8, 0.5)))
    before, after = field.sdf < 0, model.reconstruct(field).sdf < 0
    assert (before & after).sum() / (before | after).sum() > 0.98


def test_a_bored_plate_is_sound_through_the_vq_vaes_and_keeps_its_topology(model):
    part = tessellate(m.cut(m.box(40, 30, 8), m.cylinder(3, 8, (9, 4, 0))))
    field = model.reconstruct(brdf_jax.encode(part))
    solid = brdf_jax.rebuild(field)
    assert (solid.surfaces, solid.flaws, solid.departures) == ({"plane": 6, "cylinder": 1}, (), ())
    assert connectivity(brdf_jax.extract(field)) == connectivity(brdf_jax.FacetedBRep.from_part(part))


def test_a_vertex_of_four_faces_stays_one_through_the_vq_vaes(model):
    part = tessellate(m.revolve([(0, 0), (20, 0), (20, 14), (13, 24), (0, 24)]))
    brep = brdf_jax.extract(model.reconstruct(brdf_jax.encode(part)))
    assert connectivity(brep) == connectivity(brdf_jax.FacetedBRep.from_part(part))


def test_a_posed_part_stands_on_its_base_and_mostly_lies_along_x():
    boxes = face_boxes(tessellate(m.fuse(m.box(100, 60, 8), m.cylinder(10, 30, (0, 0, 0)))))
    random = np.random.default_rng(0)
    poses = np.array([posed(symmetry.move_boxes(boxes), random) for symmetry in CUBE * 10])
    assert all(any(np.array_equal(pose, each.move_boxes(boxes)) for each in CUBE) for pose in poses[:48])
    reaches = poses[..., 3:].max(axis=1)
    assert np.bincount(reaches.argmax(axis=1)) / len(poses) == pytest.approx([0.44, 0.29, 0.27], abs=0.06)
    flat = poses[reaches.argmin(axis=1) == 2]
    largest = flat[np.arange(len(flat)), np.diff(flat.reshape(len(flat), -1, 2, 3), axis=2).sum(axis=(2, 3)).argmax(1)]
    assert len(flat) and (largest[:, 5] < 0).all()
