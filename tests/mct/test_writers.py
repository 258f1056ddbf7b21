"""The saved files, read back by other code. The part is small and far from the origin, where rounding hurts most."""

import json
from pathlib import Path

import numpy as np
import pytest
import trimesh

from brdf_jax import BrdfError, FacetedBRep, extract
from tests.mct.support.checks import assert_closed
from tests.mct.support.shapes import cuboid

FIXTURE = Path(__file__).parent / "fixtures" / "tetrahedron-1.json"


@pytest.fixture(scope="module")
def brep():
    return extract(cuboid(center=(1e6, -2e5, 3), scale=0.5))


def test_obj_has_one_list_of_points_and_a_group_for_each_face(brep, tmp_path):
    brep.save(tmp_path / "part.obj")
    head, *groups = (tmp_path / "part.obj").read_text().split("\ng ")
    assert np.array_equal(np.loadtxt(head.splitlines(), usecols=(1, 2, 3)), brep.points)
    for group, face in zip(groups, brep.faces, strict=True):
        triangles = np.loadtxt(group.splitlines()[1:], int, usecols=(1, 2, 3)) - 1
        assert np.array_equal(triangles, brep.triangles[face.triangles])


def test_ply_is_exact_and_labelled(brep, tmp_path):
    brep.save(tmp_path / "part.PLY")
    mesh = trimesh.load(tmp_path / "part.PLY", process=False)
    assert np.array_equal(mesh.vertices, brep.points)
    assert np.array_equal(mesh.faces, brep.triangles)
    assert np.array_equal(mesh.metadata["_ply_raw"]["face"]["data"]["label"], brep.labels)


def test_glb_is_closed_once_its_faces_are_joined_and_stands_in_metres_with_y_up(brep, tmp_path):
    brep.save(tmp_path / "part.glb")
    scene = trimesh.load(tmp_path / "part.glb", process=False)
    assert sorted(scene.geometry) == [f"face_{k}" for k in range(6)]
    corners = np.concatenate([patch.triangles for patch in scene.geometry.values()]).reshape(-1, 3)
    points, triangles = np.unique(corners, axis=0, return_inverse=True)
    assert_closed(points, triangles.reshape(-1, 3))
    y_up = brep.points[:, [0, 2, 1]] * [1, 1, -1]
    assert 1000 * scene.bounds == pytest.approx(np.stack([y_up.min(axis=0), y_up.max(axis=0)]), abs=1e-6)


def test_json_holds_the_mesh_and_its_topology(brep, tmp_path):
    brep.save(tmp_path / "part.json")
    saved = json.loads((tmp_path / "part.json").read_text())
    assert np.array_equal(saved["points"], brep.points)
    assert [len(saved[name]) for name in ("faces", "loops", "edges", "vertices")] == [6, 6, 12, 8]
    assert [edge["points"] for edge in saved["edges"]] == [edge.points.tolist() for edge in brep.edges]
    assert [face["neighbours"] for face in saved["faces"]] == [list(face.neighbours) for face in brep.faces]


def test_json_version_1_is_unchanged(tmp_path):
    frozen = json.loads(FIXTURE.read_text())
    FacetedBRep(*(np.array(frozen[key]) for key in ("points", "triangles", "labels"))).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == frozen


def test_an_unknown_suffix_is_refused(brep, tmp_path):
    with pytest.raises(BrdfError, match=r"part\.step.*\.obj"):
        brep.save(tmp_path / "part.step")
    assert not list(tmp_path.iterdir())
