"""Whatever the field holds, and whatever OpenCascade does, the result is a valid solid of the field's own shape."""

import os
import time

import numpy as np
import pytest
from OCP.TopAbs import TopAbs_FACE

from brdf_jax import Field, encode, rebuild
from brdf_jax.cad.shapes import children, compound, volume_of
from brdf_jax.cad.shells import Rejected, bodies_of, shell_of
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.cad.validity import check
from brdf_jax.conversion.job import Job, run_job
from brdf_jax.conversion.options import OutputOptions
from brdf_jax.reconstruction import rebuilding, selection
from brdf_jax.reconstruction.analysis import FieldAnalysis
from brdf_jax.reconstruction.building import strategies
from brdf_jax.reconstruction.building.deviation import measure
from brdf_jax.reconstruction.topology.bending import bent
from tests.reconstruction import checking, spoiling
from tests.reconstruction import modelling as m
from tests.reconstruction.checking import example


@pytest.mark.parametrize("kind", range(len(spoiling.HOSTILE)), ids=list(spoiling.HOSTILE))
def test_a_hostile_field_gives_a_valid_solid(kind, tmp_path):
    solid = rebuild(spoiling.hostile(kind, resolution=14))
    assert checking.is_valid(checking.read_back(solid, tmp_path))


def test_the_last_rung_is_the_shape_of_the_field(tmp_path):
    shape, part, field = example("drilled_block")
    solid = rebuild(field, time_limit=1e-6)
    assert solid.rung == "faceted" and solid.rejected
    assert solid.num_faces <= 800
    assert checking.is_valid(checking.read_back(solid, tmp_path))
    assert solid.volume == pytest.approx(volume_of(shape), rel=0.05)
    measured = checking.deviation(part, solid) * np.ptp(part.points, axis=0).max()
    assert solid.deviation == pytest.approx(measured, rel=0.3)
    assert solid.deviation < solid.cell


def test_a_coarse_grid_of_a_wall_with_no_node_inside_gives_a_wall():
    field = encode(tessellate(m.box(40, 30, 0.2)), 32)
    assert field.sdf.min() > 0
    assert rebuild(field).volume < 40 * 30 * 2 * field.cell * field.scale


def crashing_edges(function, *arguments):
    """Stands in for the worker's entry point: the first attempt crashes."""
    if arguments[:1] == ("edges",):
        os.abort()
    return getattr(strategies, function)(*arguments)


def hanging_edges(function, *arguments):
    if arguments[:1] == ("edges",):
        time.sleep(1000)
    return getattr(strategies, function)(*arguments)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [(crashing_edges, "crashed"), pytest.param(hanging_edges, "took longer", marks=pytest.mark.slow)],
)
def test_a_crash_or_a_hang_costs_one_attempt(entry, cause, monkeypatch):
    monkeypatch.setattr(rebuilding, "_in_worker", entry)
    solid = rebuild(encode(tessellate(m.box(4, 3, 2))))
    assert (solid.rung, solid.surfaces) == ("analytic", {"plane": 6})
    assert solid.rejected[0].startswith(f"edges: {cause}")


def buggy_edges(function, *arguments):
    if arguments[:1] == ("edges",):
        return len(None)
    return getattr(strategies, function)(*arguments)


def test_a_bug_in_a_strategy_fails_a_test_and_warns_a_user(monkeypatch, tmp_path):
    monkeypatch.setattr(rebuilding, "_in_worker", buggy_edges)
    field = encode(tessellate(m.box(4, 3, 2)))
    with pytest.raises(RuntimeError, match=r"(?s)'edges'.*buggy_edges.*TypeError"):
        rebuild(field)

    monkeypatch.delenv("BRDF_STRICT")
    with pytest.warns(RuntimeWarning, match="edges: unexpected TypeError.*please report"):
        line, _ = run_job(Job("box", "box", field, {}, OutputOptions(tmp_path, ("step",), drawn=True)))
    assert (line["status"], line["rung"], line["strategy"]) == ("ok", "analytic", "bent regions")
    assert "TypeError" in line["warning"] and "rejected" not in line


@pytest.mark.parametrize("name", ["edges", "regions", "bent regions", "local regions", "cells", "wide cells"])
def test_each_way_of_building_gives_the_part(name):
    shape, _, field = example("drilled_block")
    solid = strategies.Builder(FieldAnalysis(field)).attempt(name)
    assert (solid.rung, solid.strategy, solid.surfaces) == ("analytic", name, {"plane": 7, "cylinder": 2})
    assert solid.volume == pytest.approx(volume_of(shape), rel=1e-3)


def builder_without_the_dent(depth):
    """The surfaces of a plain block, against the field of one with a dent."""
    block = m.box(40, 30, 20)
    dented = m.cut(block, m.sphere(6, (5, 3, 26 - depth)))
    builder = strategies.Builder(FieldAnalysis(encode(tessellate(dented))))
    builder.design = strategies.Builder(FieldAnalysis(encode(tessellate(block)))).design
    return builder, dented


def test_a_near_miss_is_not_called_exact():
    solid = builder_without_the_dent(0.4)[0].attempt("edges")
    assert solid.rung == "approximate"
    assert solid.deviation == pytest.approx(0.4, rel=0.1)


def test_only_the_troubled_region_is_faceted(tmp_path):
    builder, dented = builder_without_the_dent(4)
    assert "off the field" in builder.attempt("edges")
    solid = builder.attempt("patches")
    again = checking.read_back(solid, tmp_path)
    assert solid.rung == "patched" and checking.is_valid(again)
    assert solid.deviation < solid.cell
    assert solid.volume == pytest.approx(volume_of(dented), rel=2e-3)
    spans = [
        max(s.LastUParameter() - s.FirstUParameter(), s.LastVParameter() - s.FirstVParameter())
        for s in checking.surfaces(again)
    ]
    assert sum(span > 25 for span in spans) == 6


def test_a_face_that_has_no_surface_costs_only_its_own_spot(tmp_path):
    builder, dented = builder_without_the_dent(4)
    solid = builder.attempt("local regions")
    assert solid.rung == "approximate" and solid.surfaces["plane"] == 6 and solid.surfaces["spline"] <= 2
    assert checking.is_valid(checking.read_back(solid, tmp_path))
    assert solid.deviation < solid.cell / 2
    assert solid.volume == pytest.approx(volume_of(dented), rel=2e-3)


def test_local_regions_keep_a_wall_that_passes_between_the_nodes():
    finned = m.fuse(m.box(40, 30, 10), m.box(0.15, 20, 16, (3.05, 0, 0)))
    analysis = FieldAnalysis(encode(tessellate(finned)))
    solid = strategies.Builder(analysis).attempt("local regions")
    assert np.argwhere(analysis.sdf.values < 0)[:, 2].max() * solid.cell + analysis.corner_in_millimetres[2] < 10
    assert solid.deviation < solid.cell


def test_the_checks_refuse_what_is_not_a_sound_solid():
    faces = children(m.box(4, 3, 2), TopAbs_FACE)
    with pytest.raises(Rejected, match="not a solid"):
        check(shell_of(faces))
    with pytest.raises(Rejected, match="not closed"):
        check(bodies_of([shell_of(faces[1:])]))
    with pytest.raises(Rejected, match="intersects itself"):
        check(compound([m.box(4, 3, 2), m.box(4, 3, 2, (1, 1, 1))]))


def test_deviation_counts_a_body_that_the_field_does_not_have():
    nodes = np.stack(np.meshgrid(*[np.arange(64.0)] * 3, indexing="ij"), axis=-1)
    sdf = ((np.linalg.norm(nodes - 20, axis=-1) - 10) * 2 / 63).clip(-0.1, 0.1)
    analysis, ball = FieldAnalysis(Field(sdf, np.abs(sdf)[None])), m.sphere(10, (20, 20, 20))
    assert measure(ball, analysis).worst < 0.03
    assert measure(compound([ball, m.sphere(3, (50, 50, 50))]), analysis).worst > 2


def test_edges_that_bend_a_primitive_leave_the_search_open(monkeypatch):
    def bending_the_round_face(patches, edges):
        rim = np.concatenate([edge.points_along(0.2) for edge in edges if round_face in edge.patches])
        return [patch.moved_to(bent(patch, rim)) if n == round_face else patch for n, patch in enumerate(patches)]

    analysis = FieldAnalysis(encode(tessellate(m.cut(m.box(40, 30, 10), m.cylinder(8, 10, (20, 15, 0))))))
    builder = strategies.Builder(analysis)
    round_face = [patch.surface.kind for patch in builder.patches].index("cylinder")
    assert selection.settles(builder.attempt("edges"), analysis)
    monkeypatch.setattr(strategies, "bent_to_edges", bending_the_round_face)
    solid = builder.attempt("edges")
    assert solid.surfaces == {"plane": 6, "spline": 1} and not selection.settles(solid, analysis)
