"""`convert` makes a mesh's solid from its own triangles, unless a grid is asked for."""

import numpy as np
import pytest
import trimesh

from brdf_jax import Field
from tests.conversion.commands import run, step_volume
from tests.segmentation.meshes import tube


@pytest.fixture
def spacer(tmp_path):
    part = tube(30)
    trimesh.Trimesh(part.points, part.triangles).export(path := tmp_path / "spacer.stl")
    return path


def test_a_mesh_needs_no_grid_and_its_field_has_the_same_faces(spacer, tmp_path):
    (line,) = run("convert", spacer, "--formats=step,obj,npz", out=tmp_path / "out").lines
    assert (line["strategy"], line["surfaces"]) == ("mesh", {"plane": 2, "cylinder": 2}) and "warning" not in line
    assert step_volume(tmp_path / "out" / "spacer.step") == pytest.approx(np.pi * (100 - 16) * 12, rel=1e-9)
    assert line["mesh"]["from"] == "input"
    assert line["mesh"]["faces"] == Field.load(tmp_path / "out" / "spacer.npz").num_faces == 6


def test_the_report_and_the_page_say_where_facets_remain(spacer, tmp_path):
    (line,) = run("convert", spacer, "--formats=step", "--tolerance=0.03", "--page", out=tmp_path / "out").lines
    assert line["rung"] == "patched" and line["facets"][0]["faces"] == 30
    assert "facets remain in 1 place (30 faces)" in line["warning"]
    assert "facets remain in 1 place" in (tmp_path / "out" / "index.html").read_text()


def test_a_resolution_sends_it_through_a_field_and_the_deviation_is_still_from_the_file(spacer, tmp_path):
    (line,) = run("convert", spacer, "--formats=step", "--resolution=24", out=tmp_path / "out").lines
    assert line["cell_mm"] == pytest.approx(24 / 23, rel=0.01) and line["strategy"] != "mesh"
    assert line["tolerance_mm"] == pytest.approx(0.09)
