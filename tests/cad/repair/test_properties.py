"""Faults, alone and together, on procedural parts give the same part, or a refusal that names the fault.

BRDF_FUZZ=N runs N times as many cases.
"""

import functools
import re

import numpy as np
import pytest

from brdf_jax.cad.repair.booleans import to_manifold
from brdf_jax.cad.shapes import size_of
from brdf_jax.cad.tessellation import rough_mesh
from brdf_jax.geometry.welding import is_closed
from brdf_jax.runtime.errors import Skipped
from data_prep.procedural.design import design
from tests.cad.repair import faults
from tests.cad.soups import binary_stl, bodies, obj, reversed_, text_stl, tilted
from tests.fuzzing import SCALE

PARTS = 6 * SCALE
SAME = 1e-3
"""The volume in which two parts may differ, as a share of the true one's."""
NAMED = {
    faults.missing_triangles: r"open surface.*\d+ holes?: .* mm across",
    faults.large_hole: r"open surface.*\d+ holes?: .* mm across",
    faults.cracks: r"open surface.*\d+ holes?: .* mm across",
    faults.single_inner_wall: r"walls that meet or overlap",
    faults.double_inner_wall: r"walls that meet or overlap",
    faults.overlapping_shells: r"crosses itself|walls that meet or overlap",
}
"""The faults that may have no one mending, and what a refusal must then say."""


@functools.cache
def sound_part(number):
    shape = design(15, number)
    mesh = rough_mesh(shape, size_of(shape))
    return mesh.points[mesh.triangles]


def outcome(folder, seed, chosen):
    """`same` or `refused`. Every other part has a void, and two in three are tilted."""
    random = np.random.default_rng(seed)
    truth = sound_part(seed % PARTS)
    if random.random() < 0.5:
        truth = np.concatenate([truth, reversed_(faults.box_within(truth, random))])
    soup = truth
    for fault in chosen:
        soup = fault(soup, random)
    if random.random() < 2 / 3:
        truth, soup = tilted(truth, seed), tilted(soup, seed)
    if faults.double_sided not in chosen:  # Only their order says which side of a double-sided shell is the front.
        soup = random.permutation(soup)
    write, name = [(binary_stl, "a.stl"), (text_stl, "a.stl"), (obj, "a.obj")][random.integers(3)]
    found, case = bodies(folder, write(soup), name), (seed, [fault.__name__ for fault in chosen])

    if all(isinstance(body, Skipped) for body in found):
        pattern = "|".join(NAMED[fault] for fault in chosen if fault in NAMED)
        assert pattern, (case, found)
        assert any(re.search(pattern, str(error)) for error in found), (case, found)
        return "refused"
    assert len(found) == 1, (case, found)
    (part,) = found
    read, true = to_manifold(part), faults.solid_of(truth)
    assert is_closed(part.triangles), case
    assert (read - true).volume() + (true - read).volume() < SAME * true.volume(), (case, part.repairs)
    assert read.surface_area() == pytest.approx(true.surface_area(), rel=SAME), (case, part.repairs)
    assert bool(part.repairs) == bool(chosen), (case, part.repairs)
    return "same"


def test_a_sound_part_is_read_with_nothing_mended(tmp_path):
    assert {outcome(tmp_path, seed, []) for seed in range(PARTS)} == {"same"}


@pytest.mark.parametrize("fault", faults.OF_SHELLS + faults.OF_TRIANGLES, ids=lambda fault: fault.__name__)
def test_each_fault_alone(tmp_path, fault):
    outcomes = [outcome(tmp_path, seed, [fault]) for seed in range(PARTS)]
    if fault is faults.large_hole:
        assert set(outcomes) == {"refused"}
    else:
        assert outcomes.count("same") >= (0.8 if fault is faults.missing_triangles else 1) * PARTS


def together(seed):
    random = np.random.default_rng([seed, 1])
    first = [faults.OF_SHELLS[n] for n in random.integers(len(faults.OF_SHELLS), size=random.integers(2))]
    return first + [faults.OF_TRIANGLES[n] for n in sorted(random.choice(len(faults.OF_TRIANGLES), 3, replace=False))]


def test_faults_together(tmp_path):
    outcomes = [outcome(tmp_path, seed, together(seed)) for seed in range(10 * PARTS)]
    assert outcomes.count("same") > len(outcomes) / 2
