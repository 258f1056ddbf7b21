"""The renderer, against geometry that is known."""

import numpy as np
import pytest
import trimesh

from brdf_jax.gallery import raster
from brdf_jax.gallery.picture import INK, PAPER, render
from brdf_jax.mct.writers import face_colours
from tests.gallery.solids import cube


def nearest_by_loop(corners, size):
    owner = np.full((size, size), -1)
    for row, column in np.ndindex(size, size):
        nearest = -np.inf
        for k, triangle in enumerate(corners):
            weights = np.linalg.solve(np.vstack([triangle[:, :2].T, np.ones(3)]), [column + 0.5, row + 0.5, 1])
            if weights.min() >= 0 and weights @ triangle[:, 2] > nearest:
                owner[row, column], nearest = k, weights @ triangle[:, 2]
    return owner


@pytest.mark.parametrize("at_once", [1 << 21, 7])
def test_the_z_buffer_equals_a_loop_over_pixels(monkeypatch, at_once):
    monkeypatch.setattr(raster, "FRAGMENTS_AT_ONCE", at_once)
    corners = np.random.default_rng(0).uniform(-5, 25, (12, 3, 3))
    np.testing.assert_array_equal(raster.rasterise(corners, 20, 20), nearest_by_loop(corners, 20))


def test_a_cube_shows_its_three_near_faces_with_dark_smooth_edges():
    brep = cube()
    picture = render(brep.points, brep.triangles, brep.labels, 128)
    colours, counts = np.unique(picture.reshape(-1, 3), axis=0, return_counts=True)
    common = [colour for colour in colours[counts > 1000] if tuple(colour) != PAPER]
    palette = face_colours(6) / np.linalg.norm(face_colours(6), axis=1, keepdims=True)
    centres = np.array([brep.points[brep.triangles[face.triangles]].mean(axis=(0, 1)) for face in brep.faces])
    assert {(palette @ colour).argmax() for colour in common} == set(np.flatnonzero(centres @ [1, -1, 1] > 0))
    assert (picture == INK).all(axis=2).sum() > 50
    assert len(colours) > 15
    assert (picture[[0, -1]] == PAPER).all()


def test_place_size_and_winding_do_not_change_the_picture():
    brep = cube()
    picture = render(brep.points, brep.triangles, brep.labels, (48, 80))
    other = render(brep.points * 1e-3 + 1e4, brep.triangles[:, ::-1], brep.labels, (48, 80))
    assert picture.shape == (48, 80, 3)
    assert np.abs(picture.astype(int) - other).mean() < 0.2


def test_a_coarse_ball_is_shaded_smoothly():
    ball = trimesh.creation.icosphere(2)
    middle = render(ball.vertices, ball.faces, size=128)[40:88, 40:88].astype(int)
    assert np.ptp(middle[..., 2]) > 30
    assert np.abs(np.diff(middle, axis=0)).max() <= 4


def test_nothing_to_see_is_a_blank_picture():
    assert (render(np.zeros((0, 3)), np.zeros((0, 3), int), size=8) == PAPER).all()
    assert (render(np.ones((3, 3)), np.array([[0, 1, 2]]), size=8) == PAPER).all()
