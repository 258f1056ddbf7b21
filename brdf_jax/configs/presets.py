"""Each stage at four sizes: `paper`, `small` (the same networks, for minutes on one GPU), `starter` (other networks,
for hours on a CPU) and `tiny` (only shows that the stages chain).

The paper gives no batch size or length for its VQ-VAEs; those two figures are ours.
"""

import dataclasses
from typing import Any

from brdf_jax.configs.schema import STAGES, BoxConfig, DiffusionConfig, TrainConfig, UNetConfig, VqVaeConfig
from brdf_jax.runtime.errors import BrdfError

SIZES = ("paper", "small", "starter", "tiny")
PROCEDURAL_PARTS = {"paper": 50_000, "small": 20_000, "starter": 4000, "tiny": 48}
"""How many parts `train` makes when it is given no data."""

_V_COSINE = DiffusionConfig(schedule="cosine", target="v")
_X0_COSINE = DiffusionConfig(schedule="cosine", target="x0", noise_scale=2.0)
"""A small network that predicts noise or v leaves some of it in the latents, and they decode to rubble."""

_SHARED: dict[str, dict[str, Any]] = {
    "paper": {"decay": "cooldown"},
    "small": {
        "optimiser": "muon",
        "learning_rate": 3e-3,
        "warmup_steps": 100,
        "decay": "cooldown",
        "clip_norm": 1.0,
        "ema_decay": 0.995,
        "min_steps": 4000,
        "validate_every": 1000,
    },
    "starter": {
        "optimiser": "muon",
        "learning_rate": 4e-3,
        "warmup_steps": 40,
        "decay": "cooldown",
        "clip_norm": 1.0,
        "ema_decay": 0.99,
        "log_every": 50,
        "checkpoint_every": 500,
        "validate_every": 1000,
        "picture_every": 2000,
    },
    "tiny": {
        "optimiser": "muon",
        "learning_rate": 1e-2,
        "warmup_steps": 10,
        "decay": "cooldown",
        "clip_norm": 1.0,
        "ema_decay": 0.9,
        "log_every": 10,
        "checkpoint_every": 100,
        "validate_every": 100,
        "validation_batches": 1,
        "picture_every": 1000,
    },
}

_VQVAE: dict[str, dict[str, Any]] = {
    "paper": {"steps": 200_000, "batch_size": 32, "model": VqVaeConfig(from_empty=True)},
    "small": {
        "epochs": 6,
        "batch_size": 64,
        "symmetries": 48,
        "loss": "rms",
        "surface_focus": 5.0,
        "codebook_weight": 0.2,
        "latent_penalty": 0.002,
        "latent_noise": 0.15,
        "restart_after": 50,
        "model": VqVaeConfig(
            "resnet", (96, 128), 1, 64, latent_channels=8, codes=1024, code_channels=2, from_empty=True
        ),
    },
    "starter": {
        "steps": 4000,
        "batch_size": 24,
        "crops": 32,
        "symmetries": 48,
        "learning_rate": 8e-3,
        "loss": "rms",
        "surface_focus": 5.0,
        "codebook_weight": 0.2,
        "latent_penalty": 0.005,
        "latent_noise": 0.15,
        "restart_after": 50,
        "model": VqVaeConfig("linear", (48, 128), layers=2, latent_channels=24, codes=256, code_channels=1),
    },
    "tiny": {
        "steps": 300,
        "batch_size": 8,
        "crops": 8,
        "symmetries": 48,
        "loss": "l1",
        "codebook_weight": 0.1,
        "latent_penalty": 0.002,
        "restart_after": 20,
        "model": VqVaeConfig("patch", (16, 32, 64), layers=1, latent_channels=8, codes=128, code_channels=2),
    },
}

_BOXES: dict[str, dict[str, Any]] = {
    "paper": {"epochs": 500, "min_steps": 20_000, "batch_size": 256},
    "small": {
        "epochs": 400,
        "batch_size": 256,
        "symmetries": 4,
        "model": BoxConfig(width=256, hidden=768, layers=6, heads=8, octaves=4),
        "diffusion": dataclasses.replace(_V_COSINE, noise_scale=0.5),
    },
    "starter": {
        "steps": 12_000,
        "batch_size": 32,
        "symmetries": 48,
        "model": BoxConfig(
            width=80, hidden=224, layers=8, heads=2, octaves=4, backbone="axes", counts=64, proportions=True
        ),
        "sample_tokens": 40,
        "sample_faces": (6, 30),
        "reach_given": 0.8,
        "boxes_given": 0.45,
        "bold_rounds": 3,
        "diffusion": dataclasses.replace(_V_COSINE, noise_scale=0.35),
    },
    "tiny": {
        "steps": 300,
        "batch_size": 16,
        "sample_tokens": 32,
        "model": BoxConfig(width=32, hidden=64, layers=2, heads=2),
        "diffusion": _V_COSINE,
    },
}

_LATENTS: dict[str, dict[str, Any]] = {
    "paper": {"epochs": 1000, "min_steps": 50_000, "batch_size": 64},
    "small": {
        "epochs": 200,
        "batch_size": 128,
        "symmetries": 2,
        "loss": "rms",
        "surface_weight": 8.0,
        "box_noise": 0.005,
        "buckets": 2,
        "model": UNetConfig("unet", (96, 128), layers=2, heads=4, embedding=128, exchange_kernel=1, box_samples=4),
        "diffusion": _X0_COSINE,
    },
    "starter": {
        "steps": 6000,
        "batch_size": 10,
        "symmetries": 2,
        "loss": "rms",
        "surface_weight": 6.0,
        "box_noise": 0.006,
        "box_faults": 0.02,
        "cells_per_face": 13,
        "cells_per_part": 600,
        "buckets": 2,
        "model": UNetConfig("quadrics", (64, 128), layers=3, embedding=64),
        "diffusion": dataclasses.replace(_X0_COSINE, timesteps=40, noise_scale=12.0),
    },
    "tiny": {
        "steps": 200,
        "batch_size": 4,
        "surface_weight": 8.0,
        "buckets": 1,
        "model": UNetConfig("unet", (16,), layers=1, heads=1, embedding=32, exchange_kernel=1, box_samples=2),
        "diffusion": _X0_COSINE,
    },
}

_SMALL_SDF = {"epochs": 60, "model": dataclasses.replace(_VQVAE["small"]["model"], latent_channels=16)}
_STARTER_SDF: dict[str, Any] = {
    "steps": 5000,
    "batch_size": 12,
    "crops": 64,
    "erosion": 0.6,
    "model": dataclasses.replace(_VQVAE["starter"]["model"], latent_channels=32),
}
"""A block of the solid may hold many faces, so it gets a wider latent than a block of one face."""

_STARTER_WITHOUT_BOXES = {
    "batch_size": 4,
    "model": UNetConfig("unet", (32, 64), layers=1, heads=2, embedding=64, exchange_kernel=1),
}

_BY_STAGE = {"vqvae_sdf": _VQVAE, "vqvae_udf": _VQVAE, "bbox": _BOXES, "ldm": _LATENTS, "ldm_nobbox": _LATENTS}


def check_names(stage: str, size: str | None) -> None:
    if stage not in STAGES:
        raise BrdfError(f"there is no stage {stage!r}; choose from {', '.join(STAGES)}.")
    if size is not None and size not in SIZES:
        raise BrdfError(f"there is no size {size!r}; choose from {', '.join(SIZES)}.")


def preset(stage: str, size: str) -> TrainConfig:
    check_names(stage, size)
    keys: dict[str, Any] = {"stage": stage, "size": size, "keep": "best"} | _SHARED[size] | _BY_STAGE[stage][size]
    keys |= {"small": _SMALL_SDF, "starter": _STARTER_SDF}.get(size, {}) if stage == "vqvae_sdf" else {}
    if stage == "ldm_nobbox" and "model" in keys:
        keys |= _STARTER_WITHOUT_BOXES if size == "starter" else {}
        keys["model"] = dataclasses.replace(keys["model"], box_samples=0)
    return STAGES[stage](**keys)
