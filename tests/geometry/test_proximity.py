"""The tree gives the distances of a loop over every triangle."""

import numpy as np
import pytest
import trimesh

from brdf_jax.geometry.proximity import TriangleTree


def by_every_triangle(corners, points):
    nearest = [trimesh.triangles.closest_point(np.repeat(one[None], len(points), 0), points) for one in corners]
    return np.linalg.norm(np.array(nearest) - points, axis=2).min(axis=0)


@pytest.mark.parametrize("count", [1, 2, 5, 16, 17, 150])
def test_scattered_triangles(count):
    random = np.random.default_rng(count)
    corners = random.normal(size=(count, 1, 3)) * 5 + random.normal(size=(count, 3, 3))
    points = random.normal(size=(300, 3)) * 6
    np.testing.assert_allclose(TriangleTree(corners).distance(points), by_every_triangle(corners, points), atol=1e-4)


def test_the_slivers_of_a_cylinder_in_more_than_one_batch():
    mesh = trimesh.creation.cylinder(radius=10, height=50, sections=24)
    points = mesh.sample(2500, seed=0) + np.random.default_rng(0).normal(size=(2500, 3)) * 0.5
    expected = by_every_triangle(mesh.triangles, points)
    np.testing.assert_allclose(TriangleTree(mesh.triangles).distance(points), expected, atol=1e-4)


def test_triangles_with_no_area_and_no_points():
    segment, point = [[0, 0, 0], [2, 2, 2], [1, 1, 1]], [[9, 0, 0]] * 3
    tree = TriangleTree(np.array([segment, point], float))
    np.testing.assert_allclose(tree.distance(np.array([[2.0, 0, 1], [3, 3, 3], [9, 3, 4]])), [2**0.5, 3**0.5, 5])
    assert tree.distance(np.zeros((0, 3))).shape == (0,)
