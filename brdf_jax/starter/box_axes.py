"""A box denoiser that a CPU can train: a token for each axis of each face, with one set of weights for all three.

Faces of a solid share most of their coordinates, and denoising is largely finding which. So attention is biased by
how near two boxes' coordinates are, and returns how far the chosen ones lie, both in units of the step's noise.

It takes exactly one token for each face, the largest first, and learns beside the denoiser how many faces parts have.
It can be told how far the part reaches along each axis, and some of its boxes, which then come first and have no noise.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jaxtyping import Bool, Float, Real, Shaped

from brdf_jax.configs.schema import BoxConfig
from brdf_jax.models.layers import Builder, Dense, LayerNorm, Mlp, TimeEmbedding, run_block

Ends = Float[Array, "rows 3 tokens 2"]
"""Each box's low and high coordinate on each axis."""
Hidden = Float[Array, "rows 3 tokens c"]
REACH = 1 / 1.2
"""Where a part's longest side ends."""
UNKNOWN_REACH = 1.0
"""The grid's edge: what a network that has learned from given reaches is told when there are none."""
RELATIONS = 10
NEIGHBOURS = 4
"""Attention tells apart this many places before and after a token: faces of one feature have like sizes."""
KNOWN_BLUR = 0.03
"""In grid units, a cell: two known boxes are compared this closely, however noisy the others are."""
PROPORTIONS = np.array([0.5, 1, 2], np.float32)
"""Of two sides of the box round half a circle, or round a whole one or a quarter."""
COUNT_GAIN = 4.0
"""Lets the logits of the counts move faster than the optimiser moves other weights."""


class Layer(nnx.Module):
    def __init__(self, config: BoxConfig, builder: Builder) -> None:
        width, self.heads = config.width, config.heads
        self.attention_norm, self.mlp_norm = LayerNorm(width), LayerNorm(width)
        self.qkv = Dense(width, 3 * width, builder)
        self.out = Dense(width + 4 * config.heads, width, builder, zero=True)
        self.from_axis, self.from_face = (Dense(width, config.hidden, builder) for _ in range(2))
        self.back = Dense(config.hidden, width, builder, zero=True)

    def __call__(self, x: Hidden, scaled: Ends, bias: Float[Array, "rows 3 heads tokens tokens"]) -> Hidden:
        qkv = self.qkv(self.attention_norm(x)).reshape(*x.shape[:3], 3, self.heads, -1)
        query, key, value = qkv.transpose(3, 0, 1, 4, 2, 5)
        weights = jax.nn.softmax(jnp.einsum("...qd,...kd->...qk", query * query.shape[-1] ** -0.5, key) + bias)
        ends = jnp.broadcast_to(scaled[:, :, None], (*value.shape[:-1], 2))
        attended = weights @ jnp.concatenate([value, ends], axis=-1)
        offsets = jnp.concatenate([attended[..., -2:] - ends, attended[..., -2:] - ends[..., ::-1]], axis=-1)
        attended = jnp.concatenate([attended[..., :-2], _pull(offsets)], axis=-1)
        x += self.out(attended.swapaxes(2, 3).reshape(*x.shape[:3], -1))
        normal = self.mlp_norm(x)
        return x + self.back(nnx.relu(self.from_axis(normal) + self.from_face(normal.sum(axis=1))[:, None] / 2))


class AxisTransformer(nnx.Module):
    def __init__(self, config: BoxConfig, levels: Float[np.ndarray, "2 steps"], builder: Builder) -> None:
        """`levels` are the schedule's signal and noise."""
        self.config, self.numerics = config, builder.numerics
        self.levels = tuple(map(tuple, levels.tolist()))
        self.embed = Mlp(
            16 + 4 * config.octaves + 2 * len(PROPORTIONS) * config.proportions, config.hidden, config.width, builder
        )
        self.time = TimeEmbedding(config.width, builder)
        self.relations = builder.weights((2, config.layers * config.heads, RELATIONS), 0.3)
        self.layers = nnx.List([Layer(config, builder) for _ in range(config.layers)])
        self.norm = LayerNorm(config.width)
        self.head = Mlp(config.width, config.width, 2, builder, zero=True)
        self.counts = builder.weights((config.counts,), 0)
        self.places = builder.weights((3, config.counts, config.width), 0.3)
        self.neighbours = builder.weights((config.layers, config.heads, 2 * NEIGHBOURS + 1), 0.2)

    def count_logits(self) -> Float[Array, " counts"]:
        """Of a part having 1, 2, 3... faces."""
        return COUNT_GAIN * jnp.asarray(self.counts[...])

    def __call__(
        self,
        boxes: Float[Array, "rows tokens 6"],
        step: Real[Array, "rows *tokens"],
        group: Shaped[Array, "rows tokens"] | None = None,
        reach: Float[Array, "#rows #tokens 3"] | None = None,
        known: Bool[Array, "rows tokens"] | None = None,
    ) -> Float[Array, "rows tokens 6"]:
        """A row may hold several parts, each at a step of its own: a token sees only those of its `group`."""
        rows, tokens = boxes.shape[:2]
        group = jnp.zeros((rows, tokens), int) if group is None else group
        step = jnp.broadcast_to(step.reshape(rows, -1), (rows, tokens))
        together = (group[:, :, None] == group[:, None])[:, None]
        signal, noise = jnp.asarray(self.levels, jnp.float32)[:, step][:, :, None, :, None]
        ends = boxes.reshape(rows, tokens, 2, 3).transpose(0, 3, 1, 2)
        scaled = ends / noise
        alike, sharpness = together, None
        if known is not None:
            step += 2 * len(self.levels[0]) * known  # A step that the schedule lacks marks a box as known.
            alike &= (known[:, :, None] == known[:, None])[:, None]
            sharpness = jnp.where(alike & known[:, None, None], jnp.maximum(noise / KNOWN_BLUR, 1), 1)
        time = self.time(step.ravel()).reshape(rows, 1, tokens, -1)
        limit = REACH if reach is None else reach.mT[..., None]
        x = self.embed(self._features(ends, scaled, limit * signal / noise, together)) + time
        before, after = jnp.tril(alike, -1).sum(axis=-1), jnp.triu(alike, 1).sum(axis=-1)
        places = jnp.asarray(self.places[...])
        x += places[0, before] + places[1, together.sum(axis=-1) - 1] + places[2, after]
        for layer, bias in zip(self.layers, self._biases(scaled, together, sharpness), strict=True):
            x = run_block(layer, self.numerics, x, scaled, bias)
        return self.head(self.norm(x)).transpose(0, 2, 3, 1).reshape(boxes.shape)

    def _features(self, ends: Ends, scaled: Ends, reach: Array, together: Bool[Array, "rows 1 n n"]) -> Array:
        frequencies = np.pi * 2.0 ** np.arange(self.config.octaves, dtype=np.float32)
        angles = (ends[..., None] * frequencies).reshape(*ends.shape[:3], -1)
        low, high = scaled[..., :1], scaled[..., 1:]
        gaps = jnp.concatenate([high - low, high + low, low + reach, high - reach], axis=-1)
        crowds = []
        for own in (low, high):
            offsets = [other.mT - own for other in (low, high)]
            weights = [together * _near(offset) ** 2 for offset in offsets]
            total = (weights[0] + weights[1]).sum(axis=-1)
            crowds += [(weights[0] * offsets[0] + weights[1] * offsets[1]).sum(axis=-1) / total, jnp.log(total)]
        sizes = jnp.broadcast_to(jnp.log(together.sum(axis=-1, keepdims=True)) - 2.5, low.shape)
        features = [2 * ends, jnp.sin(angles), jnp.cos(angles), _pull(gaps), _near(gaps), jnp.stack(crowds, axis=-1)]
        features += [2 * sizes, jnp.log(reach + 0 * low + 0.1) / 2]
        return jnp.concatenate(features + (_proportions(high - low) if self.config.proportions else []), axis=-1)

    def _biases(self, scaled: Ends, together: Bool[Array, "rows 1 n n"], sharpness: Array | None) -> list[Array]:
        """For each layer, from how two boxes lie on the token's own axis and on all three."""
        low, high = scaled[..., :1], scaled[..., 1:]
        gaps = [low.mT - low, high.mT - high, high.mT - low, low.mT - high, low.mT + high, high.mT + low]
        *offsets, low_image, high_image = gaps if sharpness is None else [gap * sharpness for gap in gaps]
        mirrored = _near(low_image) * _near(high_image)
        same_size = _near((offsets[1] - offsets[0]) / 2)
        order = [offset * jax.lax.rsqrt(4 + offset**2) / 2 for offset in offsets]
        related = jnp.stack([*map(_near, offsets), *order, mirrored, same_size])
        own, shared = 4 * jnp.asarray(self.relations[...])
        bias = jnp.tensordot(own, related, 1) + jnp.tensordot(shared, related.mean(axis=2, keepdims=True), 1)
        token = np.arange(scaled.shape[2])
        apart = jax.nn.one_hot((token - token[:, None] + NEIGHBOURS).clip(0, 2 * NEIGHBOURS), 2 * NEIGHBOURS + 1)
        by_place = 4 * jnp.einsum("lhd,qkd->lhqk", jnp.asarray(self.neighbours[...]), apart)
        return [
            jnp.where(together[:, :, None], heads.transpose(1, 2, 0, 3, 4) + places, -1e30)
            for heads, places in zip(jnp.split(bias, len(self.layers)), by_place, strict=True)
        ]


def reach_of(
    boxes: Float[Array, "*rows tokens 6"], together: Bool[Array, "*rows n tokens"]
) -> Float[Array, "*rows n 3"]:
    """Half the sides of the part that each row of `together` marks the boxes of. Parts are centred."""
    farthest = jnp.maximum(jnp.abs(boxes[..., :3]), jnp.abs(boxes[..., 3:]))
    return (farthest[..., None, :, :] * together[..., None]).max(axis=-2)


def _proportions(sides: Float[Array, "rows 3 tokens 1"]) -> list[Float[Array, "rows 3 tokens proportions"]]:
    """Whether each side is in one of `PROPORTIONS` to another of its box, within the noise, and which way it is off."""
    gaps = jnp.stack([sides - PROPORTIONS * jnp.roll(sides, turn, axis=1) for turn in (1, 2)])
    gaps /= np.sqrt(1 + PROPORTIONS**2)
    return [2 * _near(gaps).max(axis=0), 2 * (gaps * _near(gaps / 1.5) ** 2).sum(axis=0)]


def _near(gap: Array) -> Array:
    """1 where a gap could be noise alone, falling to 0 where it cannot."""
    return 1 / (1 + gap**2 / 4)


def _pull(gap: Array) -> Array:
    """The gap itself while it could be noise alone, and bounded beyond."""
    return gap * jax.lax.rsqrt(1 + gap**2 / 9)
