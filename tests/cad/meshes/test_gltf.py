"""glTF by its specification. Its x, y, z in metres are our x, z, -y in millimetres."""

import json
from pathlib import Path

import numpy as np
import pytest
import trimesh

from brdf_jax.cad.readers.meshes import scene
from brdf_jax.cad.reading import read_here
from brdf_jax.runtime.errors import BrdfError, Skipped
from tests.cad.meshes.documents import POINTS, TRIANGLES, Gltf, zipped
from tests.cad.parts import extent, volume
from tests.cad.soups import bodies

TOP = np.flatnonzero(POINTS[:, 1] == 2)
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
QUARTER_TURN = [0, 0, 0.5**0.5, 0.5**0.5]


@pytest.fixture
def gltf():
    return Gltf()


@pytest.fixture
def read(tmp_path, gltf):
    return lambda: bodies(tmp_path, gltf.glb(), "a.glb")


def assert_box(part, low=(0, 0, 0), high=(3, 2, 1), repairs=()):
    """`low` and `high` are in glTF's axes and unit."""
    corners = 1000 * np.array([low, high])[:, [0, 2, 1]] * [1, -1, 1]
    np.testing.assert_allclose(extent(part), np.sort(corners, axis=0), atol=1e-3)
    assert volume(part) == pytest.approx(1e9 * np.prod(np.subtract(high, low)), rel=1e-6)
    assert (part.num_faces, part.repairs) == (6, repairs)


def test_y_is_up_and_the_unit_is_the_metre_whatever_unit_is_given(tmp_path, gltf):
    (part,) = bodies(tmp_path, gltf.glb(), "a.glb", unit="in")
    assert extent(part).tolist() == [[0, -1000, 0], [3000, 0, 2000]]


def test_a_sparse_accessor(gltf, read):
    gltf.root["accessors"][0]["sparse"] = gltf.sparse(TOP, POINTS[TOP] * [1, 2.5, 1])
    assert_box(*read(), high=(3, 5, 1))


def test_a_sparse_accessor_over_zeros(gltf, read):
    del gltf.root["accessors"][0]["bufferView"]
    gltf.root["accessors"][0]["sparse"] = gltf.sparse(range(1, 8), POINTS[1:])
    assert_box(*read())


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2"])
@pytest.mark.parametrize("normalized", [True, False])
def test_quantised_positions(gltf, read, dtype, normalized):
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    gltf.root["extensionsRequired"] = ["KHR_mesh_quantization"]
    gltf.primitive["attributes"]["POSITION"] = gltf.accessor(
        np.where(POINTS, most, least), dtype, normalized=normalized
    )
    low, high = (max(least, -1), 1) if normalized else (least, most)
    assert_box(*read(), [low] * 3, [high] * 3)


def test_interleaved_positions(gltf, read):
    view = gltf.view(np.hstack([np.full((8, 2), 9), POINTS, np.full((8, 1), 7)]), "f4", byteStride=24)
    gltf.root["accessors"][0] |= {"bufferView": view, "byteOffset": 8}
    assert_box(*read())


@pytest.mark.parametrize("dtype", ["u1", "u4", None])
def test_indices_of_each_width_or_none(gltf, read, dtype):
    if dtype:
        gltf.primitive["indices"] = gltf.accessor(TRIANGLES.ravel(), dtype)
    else:
        gltf.mesh["primitives"] = [{"attributes": {"POSITION": gltf.accessor(POINTS[TRIANGLES.ravel()])}}]
    assert_box(*read())


@pytest.mark.parametrize(
    ("mode", "lists"),
    [(6, QUADS), (5, QUADS[:, [0, 1, 3, 2]]), (5, [QUADS[:, [0, 0, 0, 1, 3, 2, 2, 2]].ravel()])],
    ids=["fans", "strips", "joined strips"],
)
def test_fans_and_strips(gltf, read, mode, lists):
    gltf.mesh["primitives"] = [gltf.primitive | {"mode": mode, "indices": gltf.accessor(own, "u1")} for own in lists]
    assert_box(*read())


@pytest.mark.parametrize("mode", range(4))
def test_points_and_lines_are_left_out_with_a_word(gltf, read, mode):
    gltf.mesh["primitives"].append(gltf.primitive | {"mode": mode})
    assert_box(*read(), repairs=("left out 1 point or line primitive",))
    del gltf.mesh["primitives"][0]
    with pytest.raises(Skipped, match=r"no triangles.*1 point or line primitive"):
        read()


def test_scale_then_rotation_then_translation_then_the_parents_matrix(gltf, read):
    gltf.node |= {"scale": [2, 1, 1], "rotation": QUARTER_TURN, "translation": [10, 0, 0]}
    gltf.root["nodes"].append({"children": [0], "matrix": [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 3, 0, 0, 0, 5, 1]})
    gltf.root["scenes"] = [{"nodes": [1]}]
    assert_box(*read(), (8, 0, 5), (10, 6, 8))


def test_a_mirrored_node_is_not_inside_out(gltf, read):
    gltf.node["scale"] = [-1, 1, 1]
    assert_box(*read(), (-3, 0, 0), (0, 2, 1))


def test_nodes_that_abut_stay_separate(gltf, read):
    gltf.root["nodes"].append({"mesh": 0, "translation": [3, 0, 0]})
    gltf.root["scenes"] = [{"nodes": [0, 1]}]
    one, other = read()
    assert_box(one)
    assert_box(other, (3, 0, 0), (6, 2, 1))


def test_only_the_default_scene_is_read(gltf, read):
    gltf.root["meshes"].append(gltf.mesh)
    gltf.root["nodes"].append({"mesh": 1, "scale": [2, 2, 2]})
    gltf.root |= {"scenes": [{"nodes": [0]}, {"nodes": [1]}], "scene": 1}
    assert_box(*read(), high=(6, 4, 2), repairs=("left out 1 mesh that the default scene does not show",))


def test_a_hidden_node_is_left_out_with_a_word(gltf, read):
    gltf.root["nodes"].append({"mesh": 0, "scale": [2] * 3, "extensions": {"KHR_node_visibility": {"visible": False}}})
    gltf.root["scenes"] = [{"nodes": [0, 1]}]
    assert_box(*read(), repairs=("left out 1 hidden node",))


def test_a_node_that_is_scaled_to_nothing_does_not_spoil_the_others(gltf, read):
    gltf.root["nodes"].append({"mesh": 0, "scale": [0, 0, 0], "translation": [9, 9, 9]})
    gltf.root["scenes"] = [{"nodes": [0, 1]}]
    part, error = read()
    assert_box(part)
    assert "only flat triangles" in str(error)


@pytest.mark.parametrize("missing", [["scenes"], ["scenes", "nodes"]])
def test_a_file_with_no_scene(gltf, read, missing):
    for key in missing:
        del gltf.root[key]
    assert_box(*read())


def test_morph_targets_take_the_nodes_weights_or_else_the_meshs(gltf, read):
    gltf.primitive["targets"] = [{"POSITION": gltf.accessor(POINTS * [0, 1, 0])}]
    assert_box(*read())
    gltf.mesh["weights"] = [0.5]
    assert_box(*read(), high=(3, 3, 1))
    gltf.node["weights"] = [1]
    assert_box(*read(), high=(3, 4, 1))


def test_a_skin_is_placed_by_its_joints_alone(gltf, read):
    joints = np.zeros((8, 4))
    joints[TOP, 0] = 1
    gltf.primitive["attributes"] |= {
        "JOINTS_0": gltf.accessor(joints, "u1"),
        "WEIGHTS_0": gltf.accessor([[255, 0, 0, 0]] * 8, "u1", normalized=True),
    }
    lowered = np.eye(4)
    lowered[3, 1] = -1
    gltf.root["skins"] = [{"joints": [1, 2], "inverseBindMatrices": gltf.accessor([np.eye(4), lowered])}]
    gltf.root["nodes"] += [{"children": [2], "translation": [1, 0, 0]}, {"translation": [0, 4, 0]}]
    gltf.node |= {"skin": 0, "translation": [50, 50, 50]}
    assert_box(*read(), (1, 0, 0), (4, 5, 1))


def test_instancing(gltf, read):
    attributes = {"TRANSLATION": gltf.accessor([[0, 0, 0], [5, 0, 0]]), "SCALE": gltf.accessor([[1, 1, 1], [1, 2, 1]])}
    gltf.node |= {"extensions": {"EXT_mesh_gpu_instancing": {"attributes": attributes}}, "scale": [2, 1, 1]}
    one, other = read()
    assert_box(one, high=(6, 2, 1))
    assert_box(other, (10, 0, 0), (16, 4, 1))


@pytest.mark.parametrize("name", ["KHR_draco_mesh_compression", "EXT_meshopt_compression", "CESIUM_RTC"])
def test_a_required_extension_that_may_change_the_shape_is_refused_by_name(gltf, read, name):
    gltf.root["extensionsRequired"] = [name]
    with pytest.raises(BrdfError, match=name):
        read()


def test_extensions_of_appearance_do_not_matter(gltf, read):
    gltf.root["extensionsRequired"] = ["KHR_materials_unlit", "KHR_texture_basisu", "KHR_lights_punctual"]
    assert_box(*read())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda gltf: gltf.root["asset"].update(version="1.0"), "glTF version 1.0"),
        (lambda gltf: gltf.node.update(children=[0]), "within themselves"),
        (lambda gltf: gltf.node.update(mesh=-1), "meshes that is not there"),
        (lambda gltf: gltf.root["accessors"][0].update(count=9), "past the end"),
        (lambda gltf: gltf.root["accessors"][0].update(count=10**12), "than the limit"),
        (lambda gltf: gltf.root["accessors"][0].update(sparse=gltf.sparse([8], [[0, 0, 0]])), "sparse accessor"),
        (lambda gltf: gltf.primitive.update(mode=7), "unknown mode"),
    ],
)
def test_damage_is_named(gltf, read, change, cause):
    change(gltf)
    with pytest.raises(BrdfError, match=cause):
        read()


@pytest.mark.parametrize("limit", ["MAX_PLACEMENTS", "MAX_TRIANGLES"])
def test_a_few_bytes_cannot_ask_for_any_number_of_copies(gltf, read, monkeypatch, limit):
    monkeypatch.setattr(scene, limit, 500)
    gltf.root["nodes"] += [{"children": [n, n]} for n in range(60)]
    gltf.root["scenes"] = [{"nodes": [60]}]
    with pytest.raises(BrdfError, match="than the limit of 500"):
        read()


def test_integers_written_with_a_point(tmp_path, gltf):
    assert_box(*bodies(tmp_path, json.dumps(json.loads(gltf.text(), parse_int=float)), "a.gltf"))


def test_text_with_its_buffer_within_it_beside_it_or_in_the_same_archive(tmp_path, gltf):
    assert_box(*bodies(tmp_path, gltf.text(), "a.gltf"))
    text = gltf.text("the%20data.bin")
    with pytest.raises(BrdfError, match=r"'the data\.bin', which is missing"):
        bodies(tmp_path, text, "a.gltf")
    (tmp_path / "The data.bin").write_bytes(gltf.data)
    assert_box(*bodies(tmp_path, text, "a.gltf"))
    (tmp_path / "a.zip").write_bytes(zipped({"in/a.gltf": text, "in/the data.bin": gltf.data, "the data.bin": b""}))
    assert_box(*read_here(tmp_path / "a.zip"))


@pytest.mark.parametrize("uri", ["../a.bin", "%2e%2e/a.bin", "{folder}/a.bin", "file://{folder}/a.bin"])
def test_no_buffer_is_read_from_outside_the_files_folder(tmp_path, gltf, uri):
    (tmp_path / "a.bin").write_bytes(gltf.data)
    (tmp_path / "in").mkdir()
    with pytest.raises(BrdfError, match="outside its own folder"):
        bodies(tmp_path / "in", gltf.text(uri.format(folder=tmp_path)), "a.gltf")


def test_a_file_of_the_first_release_has_z_up():
    path = Path(__file__).parent / "fixtures" / "box-v1.glb"
    (part,) = read_here(path)
    bounds = 1000 * trimesh.load(path).bounds
    assert len(set(np.ptp(bounds, axis=0).round())) == 3
    np.testing.assert_allclose(extent(part), bounds, atol=1e-6)
    assert (part.num_faces, part.repairs) == (6, ())
