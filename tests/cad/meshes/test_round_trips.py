"""Each mesh format that is written reads back as the same part in the same place, by our reader and by trimesh."""

import functools
import json
import shutil
import subprocess

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree

from brdf_jax.cad.reading import read_each
from brdf_jax.cad.shapes import compound, size_of
from brdf_jax.cad.tessellation import rough_mesh
from brdf_jax.geometry.mesh import signed_volume
from brdf_jax.mct.brep import FacetedBRep
from tests.cad.parts import box, hollow, plate, transformed, volume

SHAPES = {
    "plate": lambda: transformed(plate(), offset=(5, -70, 20)),
    "void": hollow,
    "small and far away": lambda: transformed(box(), 0.03, (1e6, -2e5, 3)),
    "two bodies": lambda: compound([box(), box(at=(30, 5, 0))]),
}
VALIDATOR = "gltf-validator@2.0.0-dev.3.10"
VALIDATE = """require("gltf-validator").validateBytes(new Uint8Array(require("fs").readFileSync("a.glb")))
    .then(report => console.log(JSON.stringify(report.issues)))"""


@functools.cache
def brep_of(name):
    shape = SHAPES[name]()
    return FacetedBRep.from_part(rough_mesh(shape, size_of(shape)))


def assert_same(corners, brep):
    """Each triangle is where it was, and faces the same way."""
    truth = brep.points[brep.triangles]
    assert len(corners) == len(truth)
    assert KDTree(corners.mean(axis=1)).query(truth.mean(axis=1))[0].max() < 1e-6 * np.ptp(brep.points, axis=0).max()
    assert signed_volume(corners - brep.points[0]) == pytest.approx(signed_volume(truth - brep.points[0]), rel=1e-5)


@pytest.mark.parametrize("suffix", [".obj", ".ply", ".glb", ".stl", ".3mf"])
@pytest.mark.parametrize("name", SHAPES)
def test_both_readers_find_the_same_part(tmp_path, name, suffix):
    brep, path = brep_of(name), tmp_path / f"a{suffix}"
    brep.save(path)
    parts = read_each(str(path), path.name)
    assert len(parts) == (2 if name == "two bodies" else 1)
    assert all(not part.repairs and volume(part) > 0 for part in parts)
    assert_same(np.concatenate([part.points[part.triangles] for part in parts]), brep)
    assert suffix == ".stl" or sum(part.num_faces for part in parts) == len(brep.faces)

    corners = np.array(trimesh.load_mesh(path, process=False).triangles)
    assert_same(corners[..., [0, 2, 1]] * [1000, -1000, 1000] if suffix == ".glb" else corners, brep)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("npm"), reason="needs Node.js and npm")
def test_the_khronos_validator_has_nothing_to_say_of_our_glb(tmp_path):
    subprocess.run(["npm", "install", "--prefix=.", "--no-audit", VALIDATOR], cwd=tmp_path, check=True, timeout=300)
    for name in SHAPES:
        brep_of(name).save(tmp_path / "a.glb")
        issues = json.loads(subprocess.check_output(["node", "-e", VALIDATE], cwd=tmp_path, timeout=300))
        assert (issues["numErrors"], issues["numWarnings"]) == (0, 0), issues["messages"]
