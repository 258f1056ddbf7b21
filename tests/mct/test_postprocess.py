import numpy as np
import pytest
from scipy.spatial import KDTree

from brdf_jax import BrdfError, extract
from brdf_jax.mct.postprocess import postprocess
from tests.mct.support.checks import assert_sound, topology_of
from tests.mct.support.distance import mean_distance
from tests.mct.support.shapes import ball, cuboid, field_of, part_of, true_brep


@pytest.mark.parametrize("name", ["block", "star", "pyramid", "hollow"])
def test_a_planar_part_gets_its_corners_back(name):
    field, truth = field_of(name, 1), true_brep(name, 1)
    raw = extract(field)
    finished = postprocess(raw, field)
    assert_sound(finished)
    assert len(finished.triangles) < 0.01 * len(raw.triangles)
    assert KDTree(finished.points).query(truth.points)[0].max() < 0.01 * field.cell * field.scale
    assert finished.volume == pytest.approx(truth.volume, rel=1e-4)


@pytest.mark.parametrize("name", ["drilled", "tube", "rounded", "narrow_chamfer"])
def test_the_mesh_keeps_its_topology_and_moves_nearer_to_the_part(name):
    field, part = field_of(name, 1), part_of(name, 1)
    raw = extract(field)
    finished = postprocess(raw, field)
    assert_sound(finished)
    assert topology_of(finished) == topology_of(raw)
    assert len(finished.triangles) < 0.2 * len(raw.triangles)
    assert mean_distance(finished, part, field) < mean_distance(raw, part, field)


def test_the_rim_of_a_plate_one_cell_thick_stays_in_place():
    """Its side faces own nodes at one distance only, which fixes no surface."""
    half = np.array([26.25, 10.5, 0.525]) * 2 / 63
    field = cuboid(half, 64)
    finished = postprocess(extract(field), field)
    assert (np.abs(finished.points) - half).max() < 0.2 * field.cell


def test_the_papers_recipe_holds_the_vertices_and_straightens_the_edges():
    field = field_of("block", 1)
    raw = extract(field)
    finished = postprocess(raw, field, sharpen=False)
    assert topology_of(finished) == topology_of(raw)
    assert len(finished.triangles) < 0.2 * len(raw.triangles)
    before, after = (brep.points[[vertex.point for vertex in brep.vertices]] for brep in (raw, finished))
    assert after == pytest.approx(before)

    def detour(brep):
        paths = [brep.points[edge.points] for edge in brep.edges]
        return (
            np.mean([np.linalg.norm(np.diff(p, axis=0), axis=1).sum() / np.linalg.norm(p[-1] - p[0]) for p in paths])
            - 1
        )

    assert detour(finished) < detour(raw) / 2


def test_the_result_is_the_same_every_time():
    one, other = (postprocess(extract(ball()), ball()) for _ in range(2))
    assert np.array_equal(one.points, other.points)
    assert np.array_equal(one.triangles, other.triangles)


def test_another_field_is_refused():
    with pytest.raises(BrdfError, match="not extracted from this field"):
        postprocess(extract(cuboid()), ball())
