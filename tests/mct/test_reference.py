"""The vectorised code against a slow loop, and its marching cubes against scikit-image's."""

import dataclasses

import numpy as np
import pytest
import trimesh
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import measure

from brdf_jax import Field, extract
from brdf_jax.mct.cleanup.signs import corrected_surface
from brdf_jax.mct.cubes import NODE_MARGIN, marching_cubes
from tests.mct.support.shapes import ball, field_of, nodes
from tests.mct.support.slow import slow_mct


def random_field(seed, faces, blur, size=16):
    random = np.random.default_rng(seed)
    grids = ndimage.gaussian_filter(random.normal(size=(1 + faces, size, size, size)), (0, blur, blur, blur))
    return Field(np.pad(grids[0, 1:-1, 1:-1, 1:-1], 1, constant_values=0.1), grids[1:] - grids.min())


@pytest.mark.parametrize(("faces", "blur"), [(1, 1.5), (2, 1.5), (7, 1.5), (40, 1.0), (5, 0.0)])
def test_plain_mct_agrees_with_a_slow_loop(faces, blur):
    field = random_field(faces, faces, blur, size=16 if blur else 8)
    corners, labels = slow_mct(field.sdf, field.udf)
    brep = extract(field, plain=True)
    ours = ((brep.points + 1) / field.cell)[brep.triangles]

    assert len(ours) == len(corners) > 1000
    turns = np.concatenate([np.roll(corners, k, axis=1) for k in range(3)])
    distances, matches = KDTree(turns.reshape(-1, 9)).query(ours.reshape(-1, 9))
    matches %= len(corners)
    assert distances.max() < 2e-3
    assert len(set(matches)) == len(corners)
    assert [brep.faces[label].udf for label in brep.labels] == labels[matches].tolist()


@pytest.mark.parametrize("shift", [0, 32], ids=["whole", "capped by the grid's border, far from any face"])
def test_reading_only_the_near_faces_changes_no_label(shift):
    star = field_of("star", 1)
    udfs, _ = corrected_surface(Field(np.roll(star.sdf, shift, 0), np.roll(star.udf, shift, 1)), noise=0.0)
    assert udfs.exact
    assert np.array_equal(udfs.least(), dataclasses.replace(udfs, exact=False).least())


def ring(size=32):
    x, y, z = np.moveaxis(nodes(size), -1, 0)
    return (np.hypot(np.hypot(x, y) - 0.55, z + 0.3 * x) - 0.25).astype(np.float32)


@pytest.mark.parametrize("sdf", [ball().sdf, ring()], ids=["ball", "ring"])
def test_marching_cubes_agrees_with_scikit_image(sdf):
    surface = marching_cubes(sdf)
    ours = trimesh.Trimesh(surface.points, surface.triangles, process=False)
    theirs = trimesh.Trimesh(*measure.marching_cubes(sdf, 0)[:2], process=False)

    assert (len(ours.vertices), len(ours.faces)) == (len(theirs.vertices), len(theirs.faces))
    assert KDTree(theirs.vertices).query(ours.vertices)[0].max() < NODE_MARGIN + 1e-5
    assert ours.volume == pytest.approx(abs(theirs.volume), rel=3e-3)
    assert ours.area == pytest.approx(theirs.area, rel=3e-3)


def test_on_noise_the_points_are_scikit_images():
    """The triangles may differ, as the two settle ambiguous cubes in different ways."""
    sdf = random_field(0, 1, 0.0).sdf
    ours, theirs = marching_cubes(sdf).points, measure.marching_cubes(sdf, 0, method="lorensen")[0]
    assert len(ours) == len(theirs)
    assert KDTree(theirs).query(ours)[0].max() < NODE_MARGIN + 1e-5


@pytest.mark.filterwarnings("error")
def test_marching_cubes_is_the_same_compiled_or_not():
    sdf = random_field(0, 1, 0.0).sdf
    sdf[3, 3, 3:7] = 0, -1, -0.0, 3e38
    compiled, plain = marching_cubes(sdf), marching_cubes(sdf, compiled=False)
    assert np.array_equal(compiled.triangles, plain.triangles)
    assert np.allclose(compiled.points, plain.points, atol=1e-6)
