import dataclasses
import itertools

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from brdf_jax.cad.sketching import Plane, combine, extrude
from brdf_jax.cad.tessellation import rough_mesh, tessellate
from brdf_jax.fields.distance import Surface
from brdf_jax.fields.encoding import encode
from brdf_jax.fields.field import TRUNCATION
from brdf_jax.fields.frame import face_boxes, frame_of, grid_points, is_thick
from brdf_jax.runtime.errors import BrdfError
from data_prep.procedural.outlines import polygon
from tests.benchmarks.encoding import exact_distance, recipe
from tests.cad.parts import box, classified, cylinder, hollow, plate

ON_WHOLE_NUMBERS = (np.full(3, 8.0), 8.0)
"""At resolution 17, a frame whose nodes are the points with coordinates 0 to 16."""
DIAMOND = polygon(np.array([[8, 2], [14, 8], [8, 14], [2, 8]]))


def prism(loop, first_axis):
    return extrude(Plane(np.zeros(3), *np.roll(np.eye(3), -first_axis, axis=0)[:2]), [loop], 3, 12)


GRID_ALIGNED = {
    "box on nodes": lambda: box((10, 6, 8), (3, 4, 5)),
    "box past the grid": lambda: box((30, 6, 30), (-5, 4, -5)),
    "steps": lambda: combine("join", box((10, 10, 3), (2, 2, 2)), [box((4, 4, 8), (5, 5, 5))]),
    "void": lambda: combine("cut", box((12, 12, 12), (2, 2, 2)), [box((4, 4, 4), (6, 6, 6))]),
    "edges along z through nodes": lambda: prism(DIAMOND, 0),
    "ridges across z through nodes": lambda: prism(DIAMOND, 1),
    "fins on and between nodes": lambda: combine(
        "join", box((12, 12, 2), (2, 2, 2)), [box((0.02, 12, 9), (x - 0.01, 2, 4)) for x in (5, 7.5, 10)]
    ),
    "shelf on nodes": lambda: combine("join", box((2, 12, 12), (2, 2, 2)), [box((9, 12, 0.02), (4, 2, 7.99))]),
    "hole tangent to rays": lambda: combine(
        "cut", box((12, 12, 12), (2, 2, 2)), [cylinder(3, 16, (0, 8, 8), (1, 0, 0))]
    ),
}


@pytest.mark.parametrize("name", GRID_ALIGNED)
def test_the_sign_agrees_with_opencascade(name):
    solid = GRID_ALIGNED[name]()
    field = encode(tessellate(solid), 17, frame=ON_WHOLE_NUMBERS)
    inside = classified(solid, np.indices((17,) * 3).reshape(3, -1).T.astype(float)).reshape(17, 17, 17)
    off_curved_faces = np.abs(field.sdf) > 2e-4 if "hole" in name else np.ones_like(inside)
    assert inside.any()
    np.testing.assert_array_equal(np.signbit(field.sdf)[off_curved_faces], inside[off_curved_faces])


def test_a_box_has_its_exact_distances_and_the_way_back():
    field = encode(tessellate(box((10, 20, 30), (100, 0, 0))))
    nodes = np.moveaxis(np.indices(field.sdf.shape), 0, -1) * field.cell - 1
    beyond = np.abs(field.to_millimetres(nodes) - [105, 10, 15]) - [5, 10, 15]
    exact = (np.linalg.norm(beyond.clip(0), axis=-1) + beyond.max(axis=-1).clip(max=0)) / 18
    np.testing.assert_allclose(field.sdf, exact.clip(-TRUNCATION, TRUNCATION), atol=1e-6)
    assert field.udf.shape == (6, 64, 64, 64)


@pytest.mark.parametrize(
    "make",
    [plate, hollow, lambda: prism(DIAMOND, 2), lambda: combine("cut", box(), [cylinder(4, 50, (5, 0, 0), (0, 1, 2))])],
)
def test_the_shortcuts_agree_with_whole_grid_queries(make):
    part = rough_mesh(make(), 40)
    field, (_, udf) = encode(part, 32), recipe(part, 32)
    np.testing.assert_allclose(field.udf, udf, atol=1e-5)


def test_slivers_have_exact_distances():
    """A needle and a nearly flat triangle, with each corner first in turn."""
    random = np.random.default_rng(0)
    for apex, turn in itertools.product((1.0, 0.4), range(3)):
        triangle = (
            np.roll([[-1, 0, 0], [1, 0, 0], [apex, 2e-3, 0]], turn, axis=0) @ Rotation.random(rng=random).as_matrix()
        )
        points = random.dirichlet(np.ones(3), 200) @ triangle + random.normal(0, 1e-4, (200, 3))
        exact = [exact_distance(triangle[None], point) for point in points]
        np.testing.assert_allclose(Surface(triangle[None]).distance(points), exact, atol=5e-7)


def test_any_grouping_of_triangles_gives_the_distance_to_that_group():
    """Half of a rectangle spans its box, but is not a swept shape."""
    part = rough_mesh(prism(DIAMOND, 0), 12)
    for seed in range(8):
        labels = np.random.default_rng(seed).permutation(len(part.triangles)) // 2
        regrouped = dataclasses.replace(part, labels=labels)
        np.testing.assert_allclose(encode(regrouped, 20).udf, recipe(regrouped, 20)[1], atol=1e-5)


def test_boxes_hold_their_faces():
    part = tessellate(plate())
    for face, found in enumerate(face_boxes(part)):
        own = grid_points(part)[part.triangles[part.labels == face]].reshape(-1, 3)
        np.testing.assert_allclose(found, [*own.min(axis=0), *own.max(axis=0)], atol=1e-7)
    assert np.abs(face_boxes(part)).max() == pytest.approx(1 / 1.2)


def test_thin_parts():
    assert is_thick(tessellate(plate()))
    assert not is_thick(tessellate(box((100, 100, 0.2))))
    assert not is_thick(tessellate(combine("cut", box(), [cylinder(0.3, 30, (5, 5, 0))])))


def test_bad_requests():
    part = tessellate(box())
    for resolution in (0, 7, 513, 32.0):
        with pytest.raises(BrdfError, match="resolution"):
            encode(part, resolution)
    sphere = trimesh.creation.icosphere(1)
    with pytest.raises(BrdfError, match="over the limit"):
        encode(type(part)(sphere.vertices, sphere.faces, np.arange(80)), 512)
    with pytest.raises(BrdfError, match="hole"):
        encode(dataclasses.replace(part, triangles=part.triangles[:-1], labels=part.labels[:-1]))
    with pytest.raises(BrdfError, match="one Part"):
        encode([part])
    with pytest.raises(BrdfError, match="size"):
        frame_of(np.zeros((3, 3)))
