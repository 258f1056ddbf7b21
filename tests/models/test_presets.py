import itertools
import json

import jax
import numpy as np
import pytest

from brdf_jax.backbones import network_of
from brdf_jax.configs import keys
from brdf_jax.configs.presets import SIZES, preset
from brdf_jax.configs.schema import STAGES, DiffusionConfig
from brdf_jax.models.kernels import Numerics
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.training.optimisers import learning_rate


def test_paper_presets_have_the_papers_figures():
    vae, boxes, latents = (preset(stage, "paper") for stage in ("vqvae_udf", "bbox", "ldm"))
    assert (vae.model.widths, vae.model.layers, vae.model.codes) == ((64, 128, 128, 256), 3, 8192)
    assert (boxes.model.layers, boxes.model.heads, boxes.model.width, boxes.model.hidden) == (12, 12, 768, 1024)
    assert (boxes.max_faces, boxes.sample_tokens) == (40, 60)
    for config in (boxes, latents):
        assert config.diffusion == DiffusionConfig(1000, "linear", 1e-4, 0.02, "noise", 1.0)
        assert (config.optimiser, config.learning_rate) == ("adamw", 5e-4)


@pytest.mark.parametrize(("size", "cells"), [("paper", 4), ("small", 4), ("starter", 8), ("tiny", 4)])
def test_a_vqvae_takes_a_grid_to_its_latent_and_back(size, cells):
    config = preset("vqvae_sdf", size)
    network = network_of(config, Numerics())
    params = {name: jax.ShapeDtypeStruct(shape, np.float32) for name, shape in network.shapes.items()}
    latents = jax.eval_shape(lambda p: network.bind(p).encode(np.zeros((1, 64, 64, 64), np.float32)), params)
    assert latents.shape == (1, cells, cells, cells, config.model.latent_channels)
    assert jax.eval_shape(lambda p, z: network.bind(p).decode(z), params, latents).shape == (1, 64, 64, 64)


@pytest.mark.parametrize("from_empty", [True, False])
def test_the_papers_vqvae_starts_with_empty_space_as_its_zero(from_empty):
    sizes = {"model.widths": "2,2,2,2", "model.stem": 2, "model.layers": 1, "model.codes": 4}
    saved = keys.to_json(keys.override(preset("vqvae_udf", "paper"), sizes))
    if not from_empty:  # As the first release stored it.
        del saved["model"]["from_empty"]
    network, empty = network_of(keys.from_json(saved), Numerics()), np.ones((1, 64, 64, 64), np.float32)
    vqvae = network.bind(network.initial(0))
    latents, grids = jax.jit(lambda: (vqvae.encode(empty), vqvae(empty).grids))()
    assert (not latents.any(), (grids == 1).all()) == (from_empty, from_empty)


def test_decoding_begins_with_quantisation():
    network = network_of(preset("vqvae_sdf", "tiny"), Numerics())
    params = network.initial(0)
    pieces = network.bind(params).config.latent_channels // params["codebook"].shape[1]
    codes = params["codebook"][:pieces].reshape(1, 1, 1, 1, -1)
    decode = jax.jit(lambda z: network.bind(params).decode(z))
    np.testing.assert_allclose(decode(codes + 1e-3), decode(codes), atol=1e-5)
    assert np.abs(decode(codes + 1) - decode(codes)).max() > 0.01


@pytest.mark.parametrize(("stage", "size"), list(itertools.product(STAGES, SIZES)))
def test_a_config_survives_json(stage, size):
    config = preset(stage, size)
    assert keys.from_json(json.loads(json.dumps(keys.to_json(config)))) == config


def test_small_is_the_papers_networks_at_about_25_million_parameters():
    configs = [preset(stage, "small") for stage in ("vqvae_sdf", "vqvae_udf", "bbox", "ldm")]
    assert [config.model.backbone for config in configs] == ["resnet", "resnet", "transformer", "unet"]
    channels = tuple(config.model.latent_channels for config in configs[:2])
    assert 22e6 < sum(network_of(config, Numerics(), channels).size for config in configs) < 27e6


@pytest.mark.parametrize(("stage", "size"), list(itertools.product(STAGES, ("paper", "small"))))
def test_a_schedule_suits_few_parts_and_ends_on_a_low_rate(stage, size):
    config = preset(stage, size)
    assert 4000 <= (total := config.total_steps(113)) <= config.total_steps(10**6)
    assert learning_rate(config, total, total) < config.learning_rate / 20
    assert keys.override(config, {"epochs": 1}).total_steps(3 * config.batch_size) == 3


def test_keys_take_text():
    config = keys.override(preset("ldm", "tiny"), {"model.widths": "8,16", "remat": "true", "epochs": "2"})
    assert (config.model.widths, config.remat, config.total_steps(examples=5 * config.batch_size)) == (
        (8, 16),
        True,
        10,
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stepz": 1}, "did you mean steps"),
        ({"steps": "many"}, "a whole number"),
        ({"learning_rate": "nan"}, "a number"),
        ({"batch_size": 0}, "at least 1"),
        ({"diffusion.target": "eps"}, "noise, x0, v"),
        ({"model.heads": 7}, "must divide"),
    ],
)
def test_a_bad_key_is_named(changes, message):
    with pytest.raises(BrdfError, match=message):
        keys.override(preset("ldm", "tiny"), changes)


def test_the_reconstruction_error_reaches_the_encoder_through_the_codes():
    network = network_of(preset("vqvae_sdf", "tiny"), Numerics())
    random = np.random.default_rng(0)
    params = {name: random.normal(0, 0.1, shape).astype(np.float32) for name, shape in network.shapes.items()}
    grids = random.uniform(-1, 1, (1, 16, 16, 16)).astype(np.float32)
    gradients = jax.jit(jax.grad(lambda own: ((network.bind(own)(grids).grids - grids) ** 2).sum()))(params)
    assert {gradient.any().item() for name, gradient in gradients.items() if name.startswith("encoder")} == {True}
    assert not gradients["codebook"].any()
