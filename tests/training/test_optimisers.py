import dataclasses

import jax
import numpy as np
import optax
import pytest

from brdf_jax.backbones import task_of
from brdf_jax.configs.presets import preset
from brdf_jax.models.kernels import Numerics
from brdf_jax.models.vqvae import Reconstruction
from brdf_jax.stages import codebook
from brdf_jax.stages.state import State
from brdf_jax.training.optimisers import apply_gradients, learning_rate, orthogonalise
from brdf_jax.training.step import Clock, validation_step


def test_updates_are_optax_adamw_with_clipping():
    config, random = dataclasses.replace(preset("bbox", "paper"), clip_norm=0.5), np.random.default_rng(0)
    params = {"kernel": random.standard_normal((3, 4), np.float32)}
    reference = optax.chain(optax.clip_by_global_norm(0.5), optax.adamw(0.1, weight_decay=config.weight_decay))
    state, moments = State.starting_at(params, {}), reference.init(params)
    for step in range(1, 4):
        gradients = {"kernel": step * random.standard_normal((3, 4), np.float32)}
        state = apply_gradients(state, gradients, config, np.int32(step), np.float32(0.1))
        updates, moments = reference.update(gradients, moments, params)
        params = optax.apply_updates(params, updates)
    np.testing.assert_allclose(state.params["kernel"], params["kernel"], rtol=1e-5)


def test_the_average_follows_the_weights_at_its_decay():
    config = dataclasses.replace(preset("bbox", "paper"), ema_decay=0.9)
    state = State.starting_at({"w": np.ones(2, np.float32)}, {}).averaging(config)
    state = apply_gradients(state, {"w": np.ones(2, np.float32)}, config, np.int32(1000), np.float32(0.1))
    np.testing.assert_allclose(state.ema["w"], 0.9 + 0.1 * state.params["w"], rtol=1e-6)
    assert state.params["w"][0] < 0.99


@pytest.mark.parametrize(("decay", "rates"), [("constant", [1, 1]), ("cosine", [0.51, 0.02]), ("cooldown", [1, 0.02])])
def test_the_rate_warms_up_and_decays(decay, rates):
    config = dataclasses.replace(preset("bbox", "paper"), learning_rate=1, warmup_steps=10, decay=decay)
    assert [learning_rate(config, step, 110) for step in (1, 10, 60, 110)] == pytest.approx([0.1, 1, *rates])


def test_muon_evens_out_the_singular_values():
    matrix = np.random.default_rng(0).standard_normal((1, 48, 16), np.float32) * np.geomspace(1, 20, 16)
    values = np.linalg.svd(orthogonalise(matrix)[0], compute_uv=False)
    assert 0.6 < values.min() < values.max() < 1.3


def test_a_dead_code_moves_to_the_worst_coded_piece():
    tiny = preset("vqvae_sdf", "tiny")
    config = dataclasses.replace(tiny, batch_size=1, model=dataclasses.replace(tiny.model, codes=2))
    codes, pieces = np.array([[0, 0], [9, 9]], np.float32), np.array([[[0, 0.1], [2, 1], [0.2, 0]]], np.float32)
    chosen = np.zeros((1, 3), int)
    seen = codebook.observe(config, Reconstruction(None, pieces, codes[chosen], chosen), np.zeros(1, int))
    state = State.starting_at({"codebook": codes}, codebook.initial(config))
    early, figures = codebook.tend(config, state, seen, np.int32(config.restart_after - 1))
    assert (early.params["codebook"].tolist(), figures["codebook_use"]) == (codes.tolist(), 0.5)
    late, figures = codebook.tend(config, state, seen, np.int32(config.restart_after))
    assert (late.params["codebook"].tolist(), figures["codes_restarted"]) == ([[0, 0], [2, 1]], 1)


def test_each_step_draws_its_own_noise():
    task = task_of(preset("bbox", "tiny"), Numerics())
    batch = jax.tree.map(lambda array: np.stack([array[None]] * jax.local_device_count()), task.blank_share(2, 0))
    validate, params = validation_step(task), task.network.initial(0)
    first, again, second = (validate(params, batch, Clock.at(0, step, 0))["loss"] for step in (1, 1, 2))
    assert first == again != second
