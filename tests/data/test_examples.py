import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from brdf_jax.configs.presets import preset
from brdf_jax.data.examples import GridExamples
from brdf_jax.fields.field import TRUNCATION

CELL = 2 / 63


def slab(cells_thick):
    """Its middle is in the middle of a block."""
    profile = (np.abs(np.arange(64) - 27.5) - cells_thick / 2) * CELL
    sdf = np.broadcast_to(profile.clip(-TRUNCATION, TRUNCATION), (64, 64, 64)).astype(np.float32)
    return SimpleNamespace(sdf=lambda: sdf)


def crops_of_a_slab(cells_thick, erosion):
    """In cells, along the slab's normal."""
    examples = GridExamples([slab(cells_thick)], False, 1, 200, 8, erosion)
    return examples.load(0, np.random.default_rng(0))["grids"][:, 0, 0] * TRUNCATION / CELL


def test_erosion_makes_a_wall_thinner_but_leaves_it_a_wall():
    walls = (crops := crops_of_a_slab(4, 0.5))[crops.min(axis=1) < 0]
    thickness = 1 - 2 * walls.min(axis=1)
    assert np.mean(thickness > 3.99) == pytest.approx(0.5, abs=0.15)
    assert 1.5 <= thickness.min() < 1.7
    expected = np.abs(np.arange(8) - 3.5) - thickness[:, None] / 2
    np.testing.assert_allclose(walls, expected.clip(max=TRUNCATION / CELL), atol=1e-4)


def test_erosion_leaves_an_inside_that_is_truncated():
    np.testing.assert_array_equal(crops_of_a_slab(8, 1.0).min(axis=1) < -3, crops_of_a_slab(8, 0).min(axis=1) < -3)


def test_the_starter_trains_on_whole_grids_when_crops_are_turned_off():
    config = dataclasses.replace(preset("vqvae_sdf", "starter"), crops=0)
    examples = GridExamples([slab(4)], False, 1, config.crops, 8, config.erosion)
    for seed in range(4):
        [grid] = examples.load(0, np.random.default_rng(seed))["grids"]
        np.testing.assert_allclose(grid * TRUNCATION, slab(4).sdf(), atol=1e-7)
