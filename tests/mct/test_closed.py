"""Any finite field with something inside gives a sound faceted B-Rep."""

import numpy as np
import pytest

from brdf_jax import Field, extract
from brdf_jax.mct.postprocess import postprocess
from tests.mct.support.checks import assert_closed, assert_sound, counts_of
from tests.mct.support.hostile import check_seed
from tests.mct.support.shapes import ball, cuboid


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("first", range(0, 300, 50))
def test_hostile_fields(first):
    for seed in range(first, first + 50):
        check_seed(seed)


def test_a_body_smaller_than_the_tolerance_is_not_flattened():
    sdf = np.full((3, 3, 3), 0.1)
    sdf[0, 1, 1] = -1e-9
    field = Field(sdf, np.full((1, 3, 3, 3), 0.7))
    raw = extract(field)
    assert postprocess(raw, field).volume > 0.02 * raw.volume


def test_one_face_alone_has_no_edge():
    brep = extract(ball())
    assert_sound(brep)
    assert counts_of(brep) == (1, 0, 0)
    assert brep.volume == pytest.approx(4 / 3 * np.pi * 0.7**3, rel=0.01)


def test_a_void_faces_inward():
    sdf = np.maximum(ball().sdf, -ball(radius=0.4).sdf)
    brep = extract(Field(sdf, np.abs(sdf)[None]))
    assert_sound(brep)
    assert counts_of(brep) == (2, 0, 0)
    assert brep.volume == pytest.approx(4 / 3 * np.pi * (0.7**3 - 0.4**3), rel=0.01)


def test_a_solid_cut_by_the_border_is_capped_and_reported():
    field = ball(centre=(1, 0, 0))
    for brep in (raw := extract(field), postprocess(raw, field)):
        assert_sound(brep)
        assert brep.losses.clipped
        assert brep.volume == pytest.approx(2 / 3 * np.pi * 0.7**3, rel=0.02)


@pytest.mark.parametrize("zero", [0.0, -0.0])
def test_faces_that_lie_on_nodes(zero):
    field = cuboid((0.625, 0.5, 0.375), resolution=33)
    field = Field(np.where(field.sdf == 0, zero, field.sdf), field.udf)
    raw = extract(field)
    assert counts_of(raw) == (6, 12, 8)
    assert postprocess(raw, field).volume == pytest.approx(8 * 0.625 * 0.5 * 0.375, rel=1e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda points, triangles: (points, triangles[1:]), "one triangle"),
        (lambda points, triangles: (points, triangles[:, ::-1]), "volume"),
        (lambda points, triangles: (points, np.vstack([triangles, triangles[:1]])), "same way"),
        (lambda points, triangles: (np.vstack([points[1:2], points[1:]]), triangles), "coincide"),
    ],
)
def test_the_check_itself_notices_a_bad_mesh(spoil, message):
    brep = extract(ball())
    with pytest.raises(AssertionError, match=message):
        assert_closed(*spoil(brep.points, brep.triangles))
