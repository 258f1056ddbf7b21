"""In a decoded field, `rebuild` keeps what was drawn."""

import collections
import dataclasses
import functools

import numpy as np
import pytest

from brdf_jax import Field, encode, rebuild
from brdf_jax.cad.shapes import bounds, compound, volume_of
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.geometry.primitives import Cylinder
from brdf_jax.reconstruction import selection
from brdf_jax.reconstruction.building.meshing import mesh_of
from brdf_jax.reconstruction.building.pipeline import Builder
from brdf_jax.reconstruction.evidence.analysis import FieldAnalysis, Samples
from brdf_jax.reconstruction.fitting.boxed import _fit, boxed_patches
from brdf_jax.reconstruction.fitting.spanning import surfaces_in
from brdf_jax.reconstruction.grading.departures import Drawing
from tests.mct.support.decoded import decoded
from tests.reconstruction import modelling as m

pytestmark = pytest.mark.xdist_group("drawing")
SHAPES = {
    "plain": lambda: m.box(40, 30, 10),
    "bored": lambda: m.cut(m.box(40, 30, 10), m.cylinder(5, 10)),
    "blind": lambda: m.cut(m.box(40, 30, 10), m.cylinder(5, 9.5, (0, 0, 0.5))),
    "square hole": lambda: m.cut(m.box(40, 30, 10), m.box(9, 9, 10)),
    "broken": lambda: compound([m.box(14, 30, 10, (x, 0, 0)) for x in (-13, 13)]),
}


@functools.cache
def drawn(name):
    field = encode(tessellate(SHAPES[name]()))
    rough = decoded(field, noise=0.05)
    return Field(rough.sdf, rough.udf, field.center, field.scale, field.boxes)


@pytest.mark.parametrize(
    ("field", "candidate", "words"),
    [
        ("bored", "bored", []),
        ("bored", "blind", ["through-holes is 0, not 1"]),
        ("bored", "square hole", ["round face flat"]),
        ("square hole", "bored", ["flat face round"]),
        ("plain", "broken", ["bodies and cavities is 2, not 1"]),
    ],
)
def test_each_kind_of_departure_is_named(field, candidate, words):
    analysis = FieldAnalysis(drawn(field))
    found = Drawing.of(analysis).departures(mesh_of(SHAPES[candidate](), analysis.placement, 0.2))
    assert len(found) == len(words) and all(map(str.endswith, found, words))


@pytest.mark.parametrize("strategy", ["boxed regions", "boxed cells"])
def test_the_boxes_give_the_surfaces(strategy):
    solid = Builder(FieldAnalysis(drawn("bored"))).build(strategy)
    assert (solid.surfaces, solid.departures) == ({"plane": 6, "cylinder": 1}, ())
    assert solid.volume == pytest.approx(volume_of(SHAPES["bored"]()), rel=2e-3)


@pytest.mark.parametrize(
    ("shape", "kinds"),
    [
        (lambda: m.cut(m.box(40, 30, 10), m.cylinder(2, 10, (7, 3, 0))), {"plane": 6, "cylinder": 1}),
        (lambda: m.revolve([(0, 0), (12, 0), (12, 37), (9, 40), (0, 40)]), {"plane": 2, "cylinder": 1, "cone": 1}),
        (lambda: m.revolve([(0, 0), (20, 0), (20, 8), (13, 30), (0, 30)]), {"plane": 2, "cylinder": 1, "cone": 1}),
    ],
    ids=["small hole", "chamfer", "taper"],
)
def test_the_halves_of_a_ring_get_one_surface_though_their_boxes_are_out_of_round(shape, kinds):
    field = encode(tessellate(shape()))
    rough, boxes = decoded(field, noise=0.05), field.boxes.copy()
    boxes += (
        np.random.default_rng(0).uniform(-0.3, 0.3, boxes.shape) * field.cell * (boxes[:, 2] < boxes[:, 5])[:, None]
    )
    patches = boxed_patches(FieldAnalysis(Field(rough.sdf, rough.udf, field.center, field.scale, boxes)))
    assert collections.Counter(patch.surface.kind for patch in patches) == kinds


@pytest.mark.parametrize("noise", [0.05, 0.1])
def test_relations_leave_small_rounds_the_radii_of_their_boxes(noise):
    """Their few nodes would allow them all one radius."""
    rounded = m.fillet(m.box(40, 30, 3), 2.5, lambda x, y, z: x and y)
    field = encode(tessellate(m.cut(rounded, m.cylinder(2.9, 3, (-9, 0, 0)), m.cylinder(3.4, 3, (9, 0, 0)))))
    rough = decoded(field, noise=noise)
    analysis = FieldAnalysis(Field(rough.sdf, rough.udf, field.center, field.scale, field.boxes))
    rounds = [patch.surface for patch in Builder(analysis).boxed.patches if patch.surface.kind == "cylinder"]
    radii = sorted(surface.radius * analysis.placement.unit for surface in rounds)
    assert radii == pytest.approx([2.5] * 4 + [2.9, 3.4])


@pytest.mark.parametrize("sides", [(12, 8, 3), (2.2, 4.4, 1.8)])
def test_no_arch_follows_the_rounded_rim_of_a_thin_plate(sides):
    radii = [own.radius for own in surfaces_in(np.array([(0.0, 0, 0), sides])) if own.kind == "cylinder"]
    assert min(radii) > sides[2] / 2 + 0.3


def test_a_hole_that_was_drawn_too_small_is_still_a_hole():
    around = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
    samples = Samples(2 * around, np.full(4, -0.3), -around)  # The hole's wall is at 1.7.
    assert _fit(Cylinder(np.zeros(3), np.array([0.0, 0, 1]), 2.2), samples).sense == -1


def test_wrong_boxes_do_not_overrule_the_grids():
    field = drawn("bored")
    solid = rebuild(Field(field.sdf, field.udf, field.center, field.scale, np.roll(field.boxes, 1, axis=1)))
    assert (solid.surfaces, solid.departures) == ({"plane": 6, "cylinder": 1}, ())
    assert solid.volume == pytest.approx(volume_of(SHAPES["bored"]()), rel=0.02)


def test_a_departure_loses_to_a_flaw_and_a_flaw_to_a_rougher_fit():
    sound = dataclasses.replace(Builder(FieldAnalysis(drawn("bored"))).build("boxed cells"), hausdorff=0)
    rough = dataclasses.replace(sound, rms_deviation=9 * sound.rms_deviation)
    flawed = dataclasses.replace(sound, untidiness=("it has a sliver",))
    other = dataclasses.replace(sound, departures=("it makes a round face flat",), rms_deviation=0)
    assert sorted([other, flawed, rough, sound], key=selection.rank) == [sound, rough, flawed, other]
    assert [selection.settles(solid) for solid in (rough, flawed, other)] == [True, False, False]
    assert other.report()["departures"] == ["it makes a round face flat"]


def test_a_drawn_part_gets_dimensions_that_a_person_would_type():
    holes = m.cylinder(5.06, 12.1, (-22.2, 0.15, 0)), m.cylinder(4.93, 12.1, (21.95, -0.1, 0))
    field = encode(tessellate(m.cut(m.box(83.8, 50.2, 12.1), *holes)))
    rough = decoded(field, noise=0.05)
    solid = rebuild(Field(rough.sdf, rough.udf, field.center, field.scale, field.boxes))
    assert np.ptp(bounds(solid.shape), axis=0) == pytest.approx([84, 50, 12], abs=1e-6)
    assert [(own["diameter_mm"], *own["position_mm"][:2]) for own in solid.holes] == [(10, -22, 0), (10, 22, 0)]


def test_the_given_box_of_a_narrow_slots_end_holds_its_arch():
    ends = (m.cylinder(0.85, 10, (x, 0, 0)) for x in (-6, 6))
    field = encode(tessellate(m.cut(m.box(40, 30, 10), m.box(12, 1.7, 10), *ends)))
    rough = decoded(field, noise=0.05)
    given = Field(rough.sdf, rough.udf, field.center, field.scale, field.boxes, given=len(field.boxes))
    analysis = FieldAnalysis(given)
    radii = [own.surface.radius for own in boxed_patches(analysis) if own.surface.kind == "cylinder"]
    assert radii == pytest.approx([0.85 / analysis.placement.unit] * 2, rel=0.01)
