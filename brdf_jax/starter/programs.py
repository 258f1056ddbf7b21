"""The starter's samplers: one token for each face, and surfaces that are chosen once."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from brdf_jax.configs.schema import BoxTraining, LatentTraining
from brdf_jax.diffusion import samplers
from brdf_jax.diffusion.schedule import Schedule
from brdf_jax.models.networks import Params
from brdf_jax.models.packing import Packing
from brdf_jax.models.unet import Branches
from brdf_jax.stages.programs import Boxes, BoxProgram, LatentProgram, Outline, Steps, in_its_precision, without_spares
from brdf_jax.starter.box_axes import REACH, UNKNOWN_REACH, reach_of
from brdf_jax.starter.churn import Churn, churn
from brdf_jax.starter.counted_boxes import largest_first

REPAINT_CHURN = 3
"""Fitting new boxes to given ones takes this many times the steps of drawing them all."""
FAST_COUNTED = Steps("dpm_sde", 80, 0.5)
"""`fast` where each face has one token. No duplicate can outvote a misplaced box, but fresh noise can move it."""
FAST_WITHIN_REACH = churn(200)
"""`fast` where the denoiser is told the part's reach. Without that, churn would wear every part down to a plate."""
DRAFT = Steps("dpm_sde", 24)
"""Of the boxes that are drawn first, only for their reach."""
SAME_REACH = 0.03
"""In grid units: a draft's error. Reaches that differ by less are made equal, or a round part would be drawn oval."""
ATTEMPT = churn(16)
"""Of one attempt at a completion. Ten times the steps succeed hardly more often, and ten attempts do."""
ODDNESS_NOISE = np.array([0.05, 0.1])
"""In grid units: enough to hide a box's error of a cell or two, and too little to hide the part."""
FAST_QUADRICS = Steps("dpm", 4)
"""`fast` for the `quadrics` denoiser, whose first guess from the boxes leaves little to choose."""
AROUND = churn(48)
"""Of boxes that are drawn for a request, or as a variation of a part."""


class CountedBoxProgram(BoxProgram):
    @classmethod
    def steps_of(cls, sampler: str, config: BoxTraining) -> Steps:
        fast = FAST_WITHIN_REACH if config.reach_given else FAST_COUNTED
        return fast if sampler == "fast" else super().steps_of(sampler, config)

    @in_its_precision
    def draw(self, params: Params, key: Array) -> Boxes:
        key, real = self._real_tokens(params, key, 0)
        real = real[: self.config.sample_faces[1]]
        return without_spares(self._run(params, key, real, self.steps.plan(self.schedule), None, jnp.zeros(3)), real)

    @in_its_precision
    def complete(self, params: Params, key: Array, given: Boxes, known: Bool[Array, " tokens"]) -> Boxes:
        """RePaint, with each known box in the token whose guess is nearest. Churn does as much as resampling."""
        schedule, (key, real) = self.schedule, self._real_tokens(params, key, known.sum())

        def impose(boxes: Boxes, guess: Boxes, step: Array, key: Array) -> Boxes:
            order = _nearest_tokens(given, guess, real)
            return boxes.at[order].set(self._holding(given, known)(boxes[order], guess, step, key))

        churns = isinstance(self.steps, Churn)
        updates = churn(self.steps.count * REPAINT_CHURN).plan(schedule) if churns else self._repainting()
        boxes = self._run(params, key, real, updates, impose, reach_of(given, known[None])[0])
        return without_spares(jnp.where(known[:, None], given, boxes[_nearest_tokens(given, boxes, real)]), real)

    @in_its_precision
    def attempt(
        self, params: Params, key: Array, given: Boxes, known: Bool[Array, " tokens"], reach: Float[Array, "3"]
    ) -> tuple[Boxes, Float[Array, ""]]:
        """A quick completion by a denoiser that is told the `known` boxes, which come first, and its oddness."""
        schedule, network = Schedule(self.config.diffusion), self.network.bind(params)
        count_key, noise_key, oddness_key = jax.random.split(key, 3)
        counts, ordered = 1 + jnp.arange(len(given)), largest_first(given, known)
        share = known.sum() / counts  # As in training, the share of the faces that is known is likeliest to be a half.
        likelihoods = jnp.minimum(share, 1 - share).clip(1e-6) / counts
        logits = self._count_logits(params, known.sum(), len(given))
        real = counts <= 1 + jax.random.categorical(count_key, logits + jnp.log(likelihoods[: len(logits)]))
        told = reach[None, None] if self.config.reach_given else None

        def denoise(boxes: Boxes, step: Array) -> Boxes:
            boxes = jnp.where(known[:, None], schedule.add_noise(ordered, jnp.zeros_like(boxes), step), boxes)
            prediction = network(boxes[None], step[None], real[None], told, known[None])[0]
            return schedule.to_clean(prediction, boxes, step).clip(-1, 1)

        updates = self.steps.plan(schedule)
        boxes = samplers.sample(denoise, lambda key: jax.random.normal(key, given.shape), noise_key, updates)
        boxes = jnp.where(known[:, None], given, boxes)
        return without_spares(boxes, real), self._oddness(params, oddness_key, largest_first(boxes, real), real)

    @in_its_precision
    def around(self, params: Params, key: Array, outline: Outline) -> tuple[Boxes, Float[Array, ""]]:
        """What the denoiser cannot be told is imposed on it."""
        config, (_, known, real, reach, _) = self.config, map(jnp.asarray, outline)
        told = reach[None, None] if config.reach_given else None, known[None] if config.boxes_given else None
        boxes = self._within(self._denoiser(params, real[None], *told), key, outline, not config.boxes_given)
        oddness = self._oddness(params, jax.random.split(key, 3)[2], largest_first(boxes, real), real)
        return without_spares(boxes, real), oddness

    def _oddness(self, params: Params, key: Array, boxes: Boxes, real: Bool[Array, " tokens"]) -> Float[Array, ""]:
        """The mean square of how far the denoiser moves the boxes when it is told none, in units of the noise.

        Each noise is tried with both signs, so that what is left of it cancels.
        """
        schedule, levels = Schedule(self.config.diffusion), ODDNESS_NOISE[:, None, None]
        step = jnp.tile(np.abs(schedule.noise - levels[:, 0]).argmin(axis=1), 2)
        noise = jax.random.normal(key, (len(levels), *boxes.shape))
        noisy = schedule.add_noise(jnp.stack([boxes] * len(step)), jnp.concatenate([noise, -noise]), step)
        reach = reach_of(boxes, real[None])[None] if self.config.reach_given else None
        prediction = self.network.bind(params)(noisy, step, jnp.stack([real] * len(step)), reach)
        guesses = schedule.to_clean(prediction, noisy, step).reshape(2, *noise.shape).mean(axis=0)
        return (((guesses - boxes) / levels) ** 2).mean(where=real[:, None])

    def _run(
        self, params: Params, key: Array, real: Array, updates: samplers.Plan, impose: Any, least: Float[Array, "3"]
    ) -> Boxes:
        """A denoiser that can be told the part's reach gets that of a draft, and at least `least`."""
        noise = functools.partial(jax.random.normal, shape=(len(real), 6))
        if not self.config.reach_given:
            return samplers.sample(self._denoiser(params, real[None]), noise, key, updates, impose)
        draft = DRAFT.plan(self.schedule)  # Both passes are spans of one plan, so that one compiled loop runs them.
        both = samplers.Plan(*map(np.concatenate, zip(draft, updates, strict=True)))
        spans = jnp.array([[0, len(draft.step)], [len(draft.step), len(both.step)]])

        def one_pass(reach: Array, inputs: tuple[Array, Array]) -> tuple[Array, Boxes]:
            denoise = self._denoiser(params, real[None], reach[None, None])
            boxes = samplers.sample(denoise, noise, inputs[0], both, impose, inputs[1])
            found = reach_of(boxes, real[None])[0]
            found *= REACH / found.max()
            evened = (found * (jnp.abs(found[:, None] - found) < SAME_REACH)).max(axis=1)
            return jnp.maximum(evened, least), boxes

        return jax.lax.scan(one_pass, jnp.full(3, UNKNOWN_REACH), (jax.random.split(key), spans))[1][-1]

    def _real_tokens(self, params: Params, key: Array, given: Array | int) -> tuple[Array, Bool[Array, " tokens"]]:
        """The key to go on with, and the tokens that are faces: a drawn number of them."""
        tokens = jnp.arange(self.config.sample_tokens)
        key, count_key = jax.random.split(key)
        last = jax.random.categorical(count_key, self._count_logits(params, given, len(tokens)))
        return key, tokens <= jnp.maximum(last, given)

    def _count_logits(self, params: Params, given: Array | int, tokens: int) -> Float[Array, " counts"]:
        """Of 1, 2, 3... faces: in `sample_faces` and over `given`. A large part may have up to twice `given`."""
        logits = self.network.bind(params).count_logits()[:tokens]
        counts, (fewest, most) = 1 + jnp.arange(len(logits)), self.config.sample_faces
        allowed = (counts >= jnp.maximum(fewest, given + 1)) & (counts <= jnp.maximum(most, 2 * given))
        return jnp.where(allowed, logits, -jnp.inf)


def _nearest_tokens(boxes: Boxes, guess: Boxes, real: Bool[Array, " tokens"]) -> Int[Array, " tokens"]:
    """Each box in turn takes the free token whose guess is nearest, and a spare one only when no other is left.

    A model that counts faces draws the largest first, and where a given box falls in that order is not known.
    """

    def take(free: Array, box: Array) -> tuple[Array, Array]:
        token = jnp.where(free, jnp.where(real, ((guess - box) ** 2).sum(axis=1), 1e9), jnp.inf).argmin()
        return free.at[token].set(False), token

    return jax.lax.scan(take, jnp.ones_like(real), boxes)[1]


class QuadricProgram(LatentProgram):
    @classmethod
    def steps_of(cls, sampler: str, config: LatentTraining) -> Steps:
        return FAST_QUADRICS if sampler == "fast" else super().steps_of(sampler, config)

    def _predictor(self, network: Any, boxes: Array, packing: Packing) -> Callable[..., Branches]:
        """What it makes of the boxes is the same at every step."""
        return functools.partial(network.denoise, network.guide(boxes, packing))
