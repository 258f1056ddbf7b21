"""A scan becomes the part as it was designed, and what was not seen is said."""

import functools

import numpy as np
import pytest
from scipy import ndimage

from brdf_jax import BrdfError, Part, encode, rebuild
from brdf_jax.cad.shapes import bounds, volume_of
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.fields.scan import Scan
from brdf_jax.reconstruction.building import pipeline
from brdf_jax.reconstruction.building.holes import holes_of
from brdf_jax.reconstruction.evidence import points as observing
from brdf_jax.reconstruction.evidence.isosurface import Isosurface
from brdf_jax.segmentation.roughness import is_scanned
from tests.reconstruction import checking, parts, scanning
from tests.reconstruction import modelling as m
from tests.segmentation.meshes import as_stl, export, exported

BLOCK = {"plane": 7, "cylinder": 2}


@functools.cache
def block_points():
    return scanning.points_on(scanning.block())


def test_a_noisy_cloud_in_any_pose_gives_the_designed_part_where_it_lies(tmp_path):
    solid = rebuild(scanning.posed(block_points()))
    assert (solid.rung, solid.surfaces, solid.sound) == ("analytic", BLOCK, True)
    assert checking.is_valid(checking.read_back(solid, tmp_path))
    assert solid.noise == pytest.approx(0.02, rel=0.2)
    assert solid.tolerance == pytest.approx(0.0045 * 40, rel=0.01)
    assert solid.volume == pytest.approx(volume_of(scanning.block()), rel=1e-3)
    blind, through = solid.holes
    assert [(hole["diameter_mm"], hole["through"]) for hole in solid.holes] == [(6, False), (8, True)]
    assert (blind["depth_mm"], through["depth_mm"]) == (7, 12)
    assert blind["position_mm"] == pytest.approx(scanning.TURN.apply([10, 5, 12]) + scanning.SHIFT, abs=0.02)
    assert blind["axis"] == pytest.approx(scanning.TURN.apply([0, 0, -1]), abs=1e-3)


def test_a_size_that_the_noise_shows_not_to_be_round_stays_as_it_is():
    solid = rebuild(scanning.points_on(m.cut(m.box(30, 30, 10), m.cylinder(4.035, 10)), 8000))
    assert solid.holes[0]["diameter_mm"] == pytest.approx(8.07, abs=0.01)


def test_aligning_gives_the_turn_that_undoes_the_pose():
    solid = rebuild(scanning.posed(block_points()), align=True)
    assert bounds(solid.shape) == pytest.approx(np.array([[-20, -15, -6], [20, 15, 6]]), abs=1e-6)
    assert np.array(solid.transform) @ [*scanning.SHIFT, 1] == pytest.approx([0, 0, -6, 1], abs=0.02)
    assert solid.holes[0]["axis"] == [0, 0, -1]


@pytest.mark.parametrize("name", ["capsule", "chamfered_lid", pytest.param("soap", marks=pytest.mark.slow)])
def test_cones_spheres_and_blends_are_found(name):
    shape = checking.example(name)[0]
    solid = rebuild(scanning.points_on(shape, 30_000))
    assert solid.rung == "analytic" and solid.surfaces == checking.kinds(checking.surfaces(shape))
    assert solid.volume == pytest.approx(volume_of(shape), rel=2e-3)


def test_uneven_density_changes_nothing():
    points = scanning.points_on(scanning.block(), 40_000)
    solid = rebuild(
        points[np.random.default_rng(1).random(len(points)) < np.interp(points[:, 0], [-20, 20], [0.15, 1])]
    )
    assert (solid.rung, solid.surfaces) == ("analytic", BLOCK)


@pytest.mark.parametrize(
    ("is_unseen", "area"),
    [
        (lambda x, y, z: z < 0.1, 40 * 30 - 16 * np.pi),
        (lambda x, y, z: (np.hypot(x + 10, y) < 5) & (np.abs(z - 6) < 3.5), 8 * np.pi * 7),
        (lambda x, y, z: (y > 14) & (np.hypot(x, z - 6) < 4), 16 * np.pi),
    ],
    ids=["the side it stood on", "the middle of a hole", "a spot"],
)
def test_a_gap_is_closed_by_the_surfaces_around_it_and_reported(is_unseen, area):
    points = scanning.points_on(scanning.block(), 25_000)
    solid = rebuild(points[~is_unseen(*points.T)])
    assert (solid.rung, solid.surfaces, solid.sound) == ("approximate", BLOCK, False)
    assert [hole["through"] for hole in solid.holes] == [False, True]
    assert solid.volume == pytest.approx(volume_of(scanning.block()), rel=0.025)
    assert 0.3 * area < solid.report()["unsupported_mm2"] < area


def test_a_hole_whose_floor_was_not_seen_is_as_deep_as_was_seen():
    points = scanning.points_on(scanning.block(), 25_000)
    solid = rebuild(points[(np.hypot(*(points[:, :2] - (10, 5)).T) > 4) | (np.abs(points[:, 2] - 5) > 3)])
    assert solid.surfaces == BLOCK and solid.unsupported
    assert solid.holes[0]["depth_mm"] == pytest.approx(4, abs=0.4)


def test_one_view_gives_its_surfaces_and_no_solid():
    points = scanning.points_on(m.box(40, 30, 20))
    with pytest.raises(BrdfError, match=r"too little of the part to bound a solid \(it has 3 planes\)") as caught:
        rebuild(points[(points > (19.9, 14.9, 19.9)).any(axis=1)])
    assert [np.abs(own["axis"]).argmax() for own in caught.value.surfaces] == [2, 1, 0]


def test_the_points_that_were_thinned_away_are_checked_too(monkeypatch):
    """The dent is a tenth of a millimetre wide, so only the whole cloud has enough points in it."""
    monkeypatch.setattr(observing, "FIT_POINTS", 4000)
    points = scanning.points_on(m.box(40, 30, 12), 150_000, noise=0.01)
    flat = pipeline.ScanBuilder(observing.ScanEvidence(Scan(points.copy()))).build("cells")
    points[(np.hypot(points[:, 0], points[:, 1]) < 0.5) & (points[:, 2] > 6), 2] -= 0.4
    dented = pipeline.ScanBuilder(observing.ScanEvidence(Scan(points))).build("cells")
    assert (flat.rung, dented.rung, dented.surfaces) == ("analytic", "approximate", {"plane": 6})
    assert dented.deviation == pytest.approx(0.4, abs=0.05)


def test_the_edges_that_a_scanners_mesh_has_rounded_come_back_sharp():
    field = encode(tessellate(m.turned(scanning.block(), np.random.default_rng(0))), 96)
    rough = field.sdf + np.random.default_rng(0).normal(0, 0.03 * field.cell, field.sdf.shape)
    mesh = Isosurface.of(rough)
    part = Part(field.to_millimetres(mesh.points * field.cell - 1), mesh.triangles, np.zeros(len(mesh.triangles), int))
    assert is_scanned(part) and not any(is_scanned(exported(name)[1]) for name in ("ball", "soap", "shaft"))
    solid = rebuild(part)
    assert solid.surfaces == BLOCK and solid.volume == pytest.approx(volume_of(scanning.block()), rel=5e-3)


def test_the_rim_of_a_thin_plate_in_a_scanners_mesh_is_no_torus():
    """The mesh rounds the rim from both sides, so that a torus or a thin cylinder fits it better than the truth."""
    plate = m.cut(m.box(60, 40, 2.4), m.cylinder(4, 2.4, (10, 0, 0)))
    field = encode(tessellate(m.turned(plate, np.random.default_rng(1))), 128)
    rough = field.sdf + np.random.default_rng(0).normal(0, 0.1 * field.cell, field.sdf.shape)
    mesh = Isosurface.of(ndimage.gaussian_filter(rough, 0.7))
    part = Part(field.to_millimetres(mesh.points * field.cell - 1), mesh.triangles, np.zeros(len(mesh.triangles), int))
    assert rebuild(part).surfaces == {"plane": 6, "cylinder": 1}


def test_a_face_that_no_primitive_fits_is_a_spline():
    solid = rebuild(scanning.points_on(shape := parts.make("oval"), 40_000, noise=0.03))
    assert solid.rung == "freeform" and solid.surfaces == {"plane": 2, "cylinder": 1, "spline": 2}
    assert solid.volume == pytest.approx(volume_of(shape), rel=2e-3)


def test_holes_are_whole_concave_cylinders():
    plate = m.fuse(m.fillet(m.box(60, 40, 10), 4, lambda x, y, z: z == 5), m.cylinder(3, 15, (20, 10, 0)))
    counterbored = [m.cylinder(2, 10, (-10, 0, 0)), m.cylinder(4, 3, (-10, 0, 7))]
    holes = holes_of(m.cut(plate, *counterbored, m.cylinder(1.5, 9, (10, -20, 5), m.Y), m.cylinder(5, 10, (-30, 0, 0))))
    assert [list(hole.values()) for hole in holes] == [
        [3, [0, 1, 0], [10, -20, 5], 9, False],
        [4, [0, 0, -1], [-10, 0, 7], 7, True],
        [8, [0, 0, -1], [-10, 0, 10], 3, False],
    ]


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.zeros((1000, 2)), r"shape \(points, 3\)"),
        (np.ones((1000, 3)), "only 1 distinct"),
        (np.outer(np.arange(1000.0), [1, 2, 3]), "bound"),
        (np.random.default_rng(0).random((2000, 3)) * [9, 9, 0], "bound"),
    ],
    ids=["two columns", "one point", "a line", "a plane"],
)
def test_points_that_are_no_scan_are_refused(points, message):
    with pytest.raises(BrdfError, match=message):
        rebuild(points)


def test_a_mesh_of_four_digits_gives_its_primitives():
    mesh = as_stl(export(m.turned(scanning.block(), np.random.default_rng(1))))
    solid = rebuild(Part(mesh.points.round(2), mesh.triangles, 0 * mesh.labels))
    assert (solid.rung, solid.surfaces, solid.sound) == ("analytic", BLOCK, True)
    assert solid.volume == pytest.approx(volume_of(scanning.block()), rel=1e-3)
