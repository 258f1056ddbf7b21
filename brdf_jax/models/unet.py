"""The multi-branch U-Net (paper, section 5.4): a surface branch, and face branches that share their weights."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jaxtyping import Float, Real

from brdf_jax.configs.schema import UNetConfig
from brdf_jax.models.inter_branch import Exchange
from brdf_jax.models.layers import Builder, Conv, Dense, Head, Mlp, ResBlock, TimeEmbedding, run_block, upsample
from brdf_jax.models.packing import Packing

BOX_REACH = 0.25
"""Distances to a box fade over this length, the half-width of a latent cell."""


class Branches(NamedTuple):
    """One array with a row for each part, and one with a row for each face slot; JAX's or NumPy's."""

    surface: Any
    faces: Any


class Stem(nnx.Module):
    """One branch's way in: features from its latent, and an embedding of the step and the box."""

    def __init__(self, channels: int, config: UNetConfig, boxes: bool, builder: Builder) -> None:
        width = config.widths[0]
        self.conv = Conv(channels, width, builder)
        self.time = TimeEmbedding(config.embedding, builder)
        self.box = Mlp(6, config.embedding, config.embedding, builder) if boxes else None
        self.nearness = Dense(config.box_samples**3, width, builder) if boxes and config.box_samples else None

    def __call__(self, latents: Array, step: Array, boxes: Array | None, nearness: Array | None) -> tuple[Array, Array]:
        x, embedding = self.conv(latents), self.time(step)
        if self.box is not None and boxes is not None:
            embedding += self.box(boxes)
        if self.nearness is not None and nearness is not None:
            x += self.nearness(nearness)
        return x, embedding


class Block(nnx.Module):
    """One branch's ResNet layers at one grid size, entered by halving or doubling the grid where it changes."""

    def __init__(self, inputs: int, skip: int, width: int, resize: int, config: UNetConfig, builder: Builder) -> None:
        self.grows = resize > 0
        self.resize = Conv(inputs, inputs, builder, stride=1 if self.grows else 2) if resize else None
        sizes = [inputs + skip] + [width] * (config.layers - 1)
        self.layers = nnx.List([ResBlock(size, width, builder, embedding=config.embedding) for size in sizes])

    def __call__(self, x: Array, skip: Array | None, embedding: Array) -> Array:
        if self.resize is not None:
            x = self.resize(upsample(x) if self.grows else x)
        if skip is not None:
            x = jnp.concatenate([x, skip], axis=-1)
        for layer in self.layers:
            x = layer(x, embedding)
        return x


class Level(nnx.Module):
    """A block of each branch, then f2f, f2s and s2f."""

    def __init__(self, inputs: int, skip: int, width: int, resize: int, config: UNetConfig, builder: Builder) -> None:
        self.surface = Block(inputs, skip, width, resize, config, builder)
        self.faces = Block(inputs, skip, width, resize, config, builder)
        self.exchange = Exchange(width, config, builder)

    def __call__(self, x: Branches, skip: Branches | None, embedding: Branches, packing: Packing) -> Branches:
        surface = self.surface(x.surface, None if skip is None else skip.surface, embedding.surface)
        faces = self.faces(x.faces, None if skip is None else skip.faces, embedding.faces)
        return Branches(*self.exchange(surface, faces, packing))


class MultiBranchUNet(nnx.Module):
    def __init__(self, config: UNetConfig, channels: tuple[int, int], boxes: bool, builder: Builder) -> None:
        """`channels` are those of the SDF's latent and of a UDF's; without `boxes` this is Table 3's ablation."""
        self.config = config
        self.numerics = builder.numerics
        widths = config.widths
        self.surface_stem, self.face_stem = (Stem(c, config, boxes, builder) for c in channels)
        self.down = nnx.List(
            [Level(widths[max(k - 1, 0)], 0, w, -(k > 0), config, builder) for k, w in enumerate(widths)]
        )
        rising = widths[::-1]
        self.up = nnx.List(
            [Level(rising[max(k - 1, 0)], w * (k > 0), w, int(k > 0), config, builder) for k, w in enumerate(rising)]
        )
        self.surface_head, self.face_head = (Head(widths[0], c, builder, zero=True) for c in channels)

    def __call__(
        self, latents: Branches, step: Real[Array, " parts"], boxes: Float[Array, "slots 6"] | None, packing: Packing
    ) -> Branches:
        """The prediction for each latent, `(parts, g, g, g, c)` and `(slots, g, g, g, c)`; zero in the padding."""
        x, embedding = self._enter(latents, step, boxes, packing)
        skips: list[Branches | None] = []
        for level in self.down:
            x = run_block(level, self.numerics, x, None, embedding, packing)
            skips.append(x)
        skips[-1] = None  # The deepest skip would only repeat the input of the first rising level.
        for level in self.up:
            x = run_block(level, self.numerics, x, skips.pop(), embedding, packing)
        return Branches(self.surface_head(x.surface), packing.blank(self.face_head(x.faces)))

    def _enter(
        self, latents: Branches, step: Array, boxes: Array | None, packing: Packing
    ) -> tuple[Branches, Branches]:
        average = nearness = nearest = None
        if boxes is not None:
            boxes = packing.blank(boxes)
            average = packing.sum(boxes) / jnp.maximum(packing.present.sum(axis=1, keepdims=True), 1)
            if self.config.box_samples:
                nearness = box_nearness(boxes, self.config.box_samples, latents.surface.shape[1])
                nearest = (packing.by_part(nearness) * packing.present[:, :, None, None, None, None]).max(axis=1)
        surface = self.surface_stem(latents.surface, step, average, nearest)
        faces = self.face_stem(packing.blank(latents.faces), step[packing.owner], boxes, nearness)
        return Branches(surface[0], faces[0]), Branches(surface[1], faces[1])


def box_nearness(boxes: Float[Array, "n 6"], samples: int, grid: int) -> Float[Array, "n g g g points"]:
    """1 on the walls of each box, fading to 0 at `BOX_REACH`, at `samples`³ points in each latent cell."""
    count = grid * samples
    axis = (np.arange(count, dtype=np.float32) + 0.5) * 2 / count - 1
    beyond = jnp.maximum(boxes[:, :3, None] - axis, axis - boxes[:, 3:, None]).reshape(-1, 3, grid, samples)
    x = beyond[:, 0, :, None, None, :, None, None]
    y = beyond[:, 1, None, :, None, None, :, None]
    z = beyond[:, 2, None, None, :, None, None, :]
    outside = jnp.sqrt(nnx.relu(x) ** 2 + nnx.relu(y) ** 2 + nnx.relu(z) ** 2)
    inside = nnx.relu(-jnp.maximum(jnp.maximum(x, y), z))
    return nnx.relu(1 - (outside + inside) / BOX_REACH).reshape(len(boxes), *[grid] * 3, -1)
