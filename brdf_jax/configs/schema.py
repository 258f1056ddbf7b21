"""Every config key, its type and its range. The defaults are the paper's."""

import dataclasses
from typing import Literal

from brdf_jax.runtime.errors import BrdfError

LATENT_GRID = 4
CELLS = LATENT_GRID**3
FINE_GRID = 8
"""The latent grid of the `linear` VQ-VAE and the `quadrics` denoiser; every other backbone has the paper's."""
FIELD_GRID = 64
SYMMETRIES = 48

Stage = Literal["vqvae_sdf", "vqvae_udf", "bbox", "ldm", "ldm_nobbox"]


def require(holds: bool, message: str) -> None:
    if not holds:
        raise BrdfError(f"config: {message}.")


def _at_least(floor: int, config: object, prefix: str, *keys: str) -> None:
    for key in keys:
        value = getattr(config, key)
        values = value if isinstance(value, tuple) else (value,)
        require(bool(values) and min(values) >= floor, f"{prefix}{key} is {value}; make it at least {floor}")


@dataclasses.dataclass(frozen=True)
class VqVaeConfig:
    backbone: Literal["resnet", "patch", "linear"] = "resnet"
    """A CPU can train the last two. `patch` codes each 16³ block on its own with MLPs; `linear` codes each 8³ block
    with one matrix, and only its decoder has MLPs."""
    widths: tuple[int, ...] = (64, 128, 128, 256)
    """For `resnet`, one for each halving of the grid. With three or two, the stem takes blocks of 2³ or 4³ nodes in
    place of the first halvings, which are most of the work."""
    layers: int = 3
    stem: int = 32
    latent_channels: int = 4
    codes: int = 8192
    code_channels: int = 4
    """A latent wider than this is cut into pieces that are each quantised."""
    from_empty: bool = False
    """The `resnet` backbone takes and gives a grid's difference from empty space, and does not end in tanh.

    A UDF is empty nearly everywhere. Without this, that constant and the zeros that pad it drown the face."""

    def __post_init__(self) -> None:
        _at_least(1, self, "model.", "widths", "layers", "stem", "latent_channels", "codes", "code_channels")
        levels = {"resnet": (2, 3, 4), "patch": (3,), "linear": (2,)}[self.backbone]
        allowed = " or ".join(map(str, levels))
        require(len(self.widths) in levels, f"the {self.backbone} backbone needs {allowed} model.widths")
        require(self.latent_channels % self.code_channels == 0, "model.code_channels must divide model.latent_channels")

    @property
    def grid(self) -> int:
        """Latent cells along an axis."""
        return FINE_GRID if self.backbone == "linear" else LATENT_GRID


@dataclasses.dataclass(frozen=True)
class BoxConfig:
    width: int = 768
    hidden: int = 1024
    layers: int = 12
    heads: int = 12
    octaves: int = 0
    """Sines and cosines of each coordinate, given beside it."""
    backbone: Literal["transformer", "axes"] = "transformer"
    """`axes` shares its weights between x, y and z and compares coordinates itself, so a CPU can train it."""
    counts: int = 0
    """The most faces that `axes` can count. It takes a token for each face, with no duplicates."""
    proportions: bool = False
    """The `axes` backbone is told which sides of a box are equal, or as 1 to 2, so that its circles come out round."""

    def __post_init__(self) -> None:
        _at_least(1, self, "model.", "width", "hidden", "layers", "heads")
        _at_least(0, self, "model.", "octaves", "counts")
        require(
            (self.backbone == "axes") == (self.counts > 0), "model.counts must be above 0 for the axes backbone alone"
        )
        require(self.width % self.heads == 0, "model.heads must divide model.width")


@dataclasses.dataclass(frozen=True)
class UNetConfig:
    backbone: Literal["unet", "cells", "quadrics"] = "unet"
    """The last two work only on the latent cells near each face, so a CPU can train them. `cells` has one width, and
    takes the `patch` VQ-VAEs' latents. `quadrics` first picks the surface in each box; it takes the `linear` VQ-VAEs'
    latents, and has two widths: of a face's cell, and of the solid's."""
    widths: tuple[int, ...] = (128, 256, 512)
    layers: int = 2
    heads: int = 8
    embedding: int = 256
    exchange_kernel: int = 3
    """The kernel of the ResNet blocks in f2f, f2s and s2f: 3, or 1 for a 27th of the work."""
    box_samples: int = 0
    """Also give each latent cell the distances from this many points an axis to the face's box."""
    rays: bool = False
    """Also tell the `cells` backbone which of those points the flat boxes enclose."""

    def __post_init__(self) -> None:
        _at_least(1, self, "model.", "widths", "layers", "heads", "embedding")
        _at_least(0, self, "model.", "box_samples")
        require(len(self.widths) <= 3, "model.widths has one width for each of the grids 4³, 2³ and 1³: at most three")
        require(all(w % self.heads == 0 for w in self.widths), "model.heads must divide each of model.widths")
        one_width = len(self.widths) == 1 and self.box_samples > 0
        require(
            self.backbone != "cells" or one_width, "the cells backbone needs one model.widths, and model.box_samples"
        )
        require(self.backbone != "quadrics" or len(self.widths) == 2, "the quadrics backbone needs two model.widths")
        require(self.backbone == "cells" or not self.rays, "only the cells backbone takes model.rays")
        require(self.exchange_kernel in (1, 3), "model.exchange_kernel must be 1 or 3")

    def takes(self, grid: int) -> bool:
        """Whether it can draw latents of `grid` cells an axis."""
        return grid == {"cells": LATENT_GRID, "quadrics": FINE_GRID}.get(self.backbone, grid)


@dataclasses.dataclass(frozen=True)
class DiffusionConfig:
    timesteps: int = 1000
    schedule: Literal["linear", "cosine"] = "linear"
    beta_start: float = 1e-4
    beta_end: float = 0.02
    target: Literal["noise", "x0", "v"] = "noise"
    noise_scale: float = 1.0
    """Multiplies every step's ratio of noise to signal, to put the steps where the data takes shape."""

    def __post_init__(self) -> None:
        _at_least(2, self, "diffusion.", "timesteps")
        require(0.01 <= self.noise_scale <= 100, "diffusion.noise_scale must be from 0.01 to 100")
        require(0 < self.beta_start <= self.beta_end < 1, "keep 0 < diffusion.beta_start <= diffusion.beta_end < 1")


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """The keys that every stage has; docs/training.md explains each."""

    stage: Stage
    size: str
    steps: int = 0
    epochs: int = 0
    min_steps: int = 0
    batch_size: int
    seed: int = 0
    log_every: int = 100
    checkpoint_every: int = 2000
    validate_every: int = 2000
    validation_batches: int = 8
    picture_every: int = 10_000
    optimiser: Literal["adamw", "muon"] = "adamw"
    learning_rate: float = 5e-4
    weight_decay: float = 0.01
    warmup_steps: int = 0
    decay: Literal["constant", "cosine", "cooldown"] = "constant"
    clip_norm: float = 0.0
    ema_decay: float = 0.0
    keep: Literal["last", "best"] = "last"
    symmetries: int = 1
    data_on_device: Literal["auto", "always", "never"] = "auto"
    accumulate: int = 1
    remat: bool = False
    precision: Literal["auto", "float32", "bfloat16"] = "auto"

    def __post_init__(self) -> None:
        _at_least(1, self, "", "batch_size", "log_every", "checkpoint_every", "validation_batches", "accumulate")
        _at_least(0, self, "", "steps", "epochs", "seed", "validate_every", "picture_every", "warmup_steps")
        _at_least(0, self, "", "learning_rate", "weight_decay", "clip_norm", "min_steps")
        require(self.steps > 0 or self.epochs > 0, "steps and epochs are both 0; set one")
        require(self.seed < 2**32, "seed must be under 2^32")
        require(0 <= self.ema_decay < 1, "ema_decay must be 0 (off) or under 1")
        require(1 <= self.symmetries <= SYMMETRIES, f"symmetries must be from 1 (none) to {SYMMETRIES}")

    def total_steps(self, examples: int) -> int:
        return self.steps or max(self.min_steps, -(-self.epochs * examples // self.batch_size))


@dataclasses.dataclass(frozen=True, kw_only=True)
class VqVaeTraining(TrainConfig):
    model: VqVaeConfig = VqVaeConfig()
    loss: Literal["mse", "l1", "rms"] = "mse"
    surface_focus: float = 0.0
    commitment: float = 0.25
    codebook_weight: float = 1.0
    latent_penalty: float = 0.0
    latent_noise: float = 0.0
    restart_after: int = 0
    crops: int = 0
    erosion: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _at_least(0, self, "", "surface_focus", "commitment", "codebook_weight", "latent_penalty")
        _at_least(0, self, "", "latent_noise", "restart_after", "crops")
        require(0 <= self.erosion <= 1, "erosion must be from 0 (off) to 1")
        require(not self.erosion or self.stage == "vqvae_sdf", "only an SDF can be eroded; set erosion=0")
        require(not self.crops or self.model.backbone != "resnet", "the resnet backbone takes no crops; set crops=0")


@dataclasses.dataclass(frozen=True, kw_only=True)
class BoxTraining(TrainConfig):
    model: BoxConfig = BoxConfig()
    diffusion: DiffusionConfig = DiffusionConfig()
    max_faces: int = 40
    sample_tokens: int = 60
    sample_faces: tuple[int, ...] = (1, 256)
    reach_given: float = 0.0
    boxes_given: float = 0.0
    pose_samples: bool = False
    bold_rounds: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        _at_least(1, self, "", "max_faces", "sample_tokens", "sample_faces")
        require(len(self.sample_faces) == 2, "sample_faces must be the fewest and the most faces, as in 8,18")
        limit = min(self.sample_faces[1], self.sample_tokens, self.model.counts or self.sample_tokens)
        require(self.sample_faces[0] <= limit, f"sample_faces must start at {limit} or less")
        require(0 <= self.reach_given < 1, "reach_given must be 0 (off) or under 1")
        require(0 <= self.boxes_given < 1, "boxes_given must be 0 (off) or under 1")
        _at_least(0, self, "", "bold_rounds")
        require(bool(self.model.counts) or not self.boxes_given, "only the axes backbone takes boxes_given")
        counts = self.model.counts or self.max_faces
        require(self.max_faces <= counts, f"max_faces is over model.counts, {counts}; raise that too")


@dataclasses.dataclass(frozen=True, kw_only=True)
class LatentTraining(TrainConfig):
    model: UNetConfig = UNetConfig()
    diffusion: DiffusionConfig = DiffusionConfig()
    max_faces: int = 40
    box_noise: float = 0.01
    box_faults: float = 0.0
    surface_weight: float = 1.0
    buckets: int = 4
    cells_per_face: int = CELLS
    cells_per_part: int = 0
    loss: Literal["mse", "rms"] = "mse"

    def __post_init__(self) -> None:
        super().__post_init__()
        _at_least(1, self, "", "max_faces", "buckets", "cells_per_face")
        _at_least(0, self, "", "box_noise", "surface_weight", "cells_per_part")
        require(0 <= self.box_faults <= 1, "box_faults must be from 0 to 1")
        if (backbone := self.model.backbone) != "unet":
            require(self.stage == "ldm", f"the {backbone} backbone needs boxes; set model.backbone=unet")
            require(self.diffusion.target == "x0", f"the {backbone} backbone needs diffusion.target=x0")


STAGES: dict[str, type[TrainConfig]] = {
    "vqvae_sdf": VqVaeTraining,
    "vqvae_udf": VqVaeTraining,
    "bbox": BoxTraining,
    "ldm": LatentTraining,
    "ldm_nobbox": LatentTraining,
}
VAE_STAGES = ("vqvae_sdf", "vqvae_udf")
