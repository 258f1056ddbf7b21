"""Sketched features, the attempt that copes with a small network's roughest fields."""

import numpy as np
import pytest

from brdf_jax import Field, encode, rebuild
from brdf_jax.cad import sketching
from brdf_jax.cad.shapes import volume_of
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.reconstruction.analysis import FieldAnalysis
from brdf_jax.reconstruction.building.strategies import Builder
from brdf_jax.reconstruction.sketches.profiles import Datums, fit_loop, fit_profile, polyline
from tests.reconstruction import checking, spoiling
from tests.reconstruction import modelling as m

FLAT = sketching.Plane(np.zeros(3), *np.eye(3)[:2])


def polygon(*corners):
    corners = np.array(corners, float)
    return list(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1))


def rough(loop, seed=0):
    """The loop as a closed contour that wanders by a quarter of a cell."""
    path = polyline(loop)
    path = np.concatenate([path, path[:1]])
    along = np.r_[0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum()]
    points = np.stack([np.interp(np.arange(0, along[-1], 0.5), along, values) for values in path.T], axis=1)
    points += 0.25 * spoiling.smooth_noise(np.random.default_rng(seed), points.shape, (4, 0))
    return np.concatenate([points, points[:1]])


def no_room(points):
    return np.zeros(len(points), bool)


def fitted(loop, datums=None, seed=0):
    return fit_loop(rough(loop, seed), datums or Datums(([], []), []), no_room)


ROUND_ENDED = [*polygon((40, 20), (0, 20), (0, 0), (40, 0))[:3], np.array([[40.0, 0], [50, 10], [40, 20]])]
OUTLINES = {
    "ell": polygon((0, 0), (40, 0), (40, 8), (10, 8), (10, 30), (0, 30)),
    "hexagon": polygon(*(20 * np.array([np.cos(turn), np.sin(turn)]) for turn in np.arange(6) * np.pi / 3)),
    "round_ended": ROUND_ENDED,
    "small_hole": sketching.circle(2.5),
    "disc": sketching.circle(25),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", OUTLINES)
def test_a_rough_outline_gives_back_its_curves(name, seed):
    loop = fitted(OUTLINES[name], seed=seed)
    assert sorted(map(len, loop)) == sorted(map(len, OUTLINES[name]))
    np.testing.assert_allclose(np.ptp(polyline(loop), axis=0), np.ptp(polyline(OUTLINES[name]), axis=0), atol=1)


def test_a_second_sketch_lines_up_with_the_first():
    datums = Datums(([], []), [])
    first, second = fitted(OUTLINES["ell"], datums), fitted(polygon((0, 0), (25, 0), (25, 8), (0, 8)), datums, 1)
    assert set(polyline(second)[:, 1]) < set(polyline(first)[:, 1])
    outer, inner = (fitted(sketching.circle(radius, (9, 4)), datums, radius)[0] for radius in (12, 5))
    np.testing.assert_allclose(outer.mean(axis=0), inner.mean(axis=0), atol=1e-12)


PROFILES = {
    "nearly_round": polygon((0, 4), (3.5, 0), (4.6, 0), (4.6, 5), (3, 7), (0, 7)),
    "blunt_cone": polygon((0, 0), (24, 0), (24, 13), (0, 13), (0, 8), (7, 8), (0, 1)),
}


@pytest.mark.parametrize("name", PROFILES)
def test_a_profile_stops_at_its_axis_where_the_best_loop_would_cross_it(name):
    contour = rough(PROFILES[name]).clip([0, -np.inf])
    assert polyline(fit_loop(contour, Datums(([0.0], []), []), no_room))[:, 0].min() < -0.1
    path = polyline(fit_profile(contour, Datums(([0.0], []), []), no_room))
    assert path[:, 0].min() == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(np.ptp(path, axis=0), np.ptp(contour, axis=0), atol=1.5)


def bracket():
    body = sketching.extrude(FLAT, [OUTLINES["ell"]], 0, 24)
    upward = sketching.Plane(np.zeros(3), *np.eye(3)[[2, 0]])
    return m.cut(body, sketching.extrude(upward, [sketching.circle(4, (12, 27))], -1, 9))


def flange():
    body = sketching.revolve(FLAT, polygon((5, 0), (25, 0), (25, 7), (15, 7), (9, 30), (5, 30)))
    across = sketching.Plane(np.zeros(3), *np.eye(3)[[2, 0]])
    return m.cut(body, sketching.extrude(across, [sketching.circle(2.7, (0, 20))], -1, 8))


@pytest.mark.parametrize("make", [bracket, flange])
def test_a_decoded_part_is_modelled_as_it_was_designed(make, tmp_path):
    shape = make()
    solid = Builder(FieldAnalysis(spoiling.decoded(encode(tessellate(shape))))).attempt("features")
    assert solid.surfaces == checking.kinds(checking.surfaces(shape))
    assert solid.volume == pytest.approx(volume_of(shape), rel=0.05)
    assert checking.is_valid(checking.read_back(solid, tmp_path))


def test_a_leap_in_the_sdf_is_a_face_and_a_faint_crack_is_none():
    field = spoiling.decoded(encode(tessellate(m.box(50, 40, 30))))
    sdf = field.sdf.copy()
    sdf[32:, :, 32:] = 0.1  # As when a decoder leaves some of its blocks empty.
    sdf[18] = np.maximum(sdf[18], 0.3 * field.cell)
    solid = rebuild(Field(sdf, field.udf, field.center, field.scale))
    assert (solid.surfaces, solid.bodies) == ({"plane": 8}, 1)
    assert solid.volume == pytest.approx(0.75 * 50 * 40 * 30, rel=0.05)
