"""The two diffusions for one solid, as pure functions that can be jitted, mapped or exported."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from brdf_jax.configs.schema import BoxTraining, LatentTraining
from brdf_jax.diffusion import samplers
from brdf_jax.diffusion.schedule import Schedule
from brdf_jax.models.networks import Network, Params
from brdf_jax.models.packing import Packing
from brdf_jax.models.unet import Branches
from brdf_jax.stages.standardisation import Standardisation

T = TypeVar("T")
Boxes = Float[Array, "tokens 6"]
REPAINT_STEPS = 100
REPAINT_REPEATS = 10


@dataclasses.dataclass(frozen=True)
class Steps:
    solver: samplers.Solver
    count: int
    temperature: float = 1.0

    def plan(self, schedule: Schedule) -> samplers.Plan:
        return samplers.plan(schedule, self.solver, self.count, self.temperature)


SAMPLERS = {
    "paper": (Steps("ddpm", 1000), Steps("ddim", 200)),
    "fast": (Steps("dpm", 50), Steps("dpm", 16)),
}
"""For boxes, and for latents."""


class Outline(NamedTuple):
    """What is settled before a part's boxes are drawn."""

    start: Float[np.ndarray, "tokens 6"]
    known: Bool[np.ndarray, " tokens"]
    """The first tokens, which stay as they are in `start`."""
    real: Bool[np.ndarray, " tokens"]
    reach: Float[np.ndarray, "3"]
    blur: Float[np.ndarray, ""]
    """In grid units: the noise that hides the others of `start`. Infinity leaves nothing of them."""


def named_noise(keys: Array, names: Int[Array, " rows"], shape: tuple[int, ...]) -> Float[Array, "rows ..."]:
    """Standard normal rows, each of which depends on its key and its name alone."""
    return jax.vmap(lambda key, name: jax.random.normal(jax.random.fold_in(key, name), shape))(keys, names)


def latent_noise(keys: Array, packing: Packing, shapes: Branches) -> Branches:
    """Standard normal latents. A face's depend on its part's key and its rank, not on the slot that holds it."""
    surface = named_noise(keys, jnp.zeros(len(keys), jnp.int32), shapes.surface)
    return Branches(surface, named_noise(keys[packing.owner], packing.rank + 1, shapes.faces))


def in_its_precision(method: Callable[..., T]) -> Callable[..., T]:
    @functools.wraps(method)
    def traced(program: "BoxProgram | LatentProgram", *arguments: Any) -> T:
        with program.network.numerics.products():
            return method(program, *arguments)

    return traced


@dataclasses.dataclass(frozen=True)
class BoxProgram:
    network: Network[Any]
    config: BoxTraining
    steps: Steps

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.config.diffusion)

    @classmethod
    def steps_of(cls, sampler: str, config: BoxTraining) -> Steps:
        return SAMPLERS[sampler][0]

    @in_its_precision
    def draw(self, params: Params, key: Array) -> Boxes:
        noise = functools.partial(jax.random.normal, shape=(self.config.sample_tokens, 6))
        return samplers.sample(self._denoiser(params), noise, key, self.steps.plan(self.schedule))

    @in_its_precision
    def complete(self, params: Params, key: Array, given: Boxes, known: Bool[Array, " tokens"]) -> Boxes:
        """RePaint: the known tokens are held at `given`, diffused to each step."""
        noise = functools.partial(jax.random.normal, shape=given.shape)
        boxes = samplers.sample(self._denoiser(params), noise, key, self._repainting(), self._holding(given, known))
        return jnp.where(known[:, None], given, boxes)

    @in_its_precision
    def around(self, params: Params, key: Array, outline: Outline) -> tuple[Boxes, Float[Array, ""]]:
        """Boxes that keep to an outline, and how odd they are, which this denoiser cannot tell."""
        boxes = self._within(self._denoiser(params), key, outline)
        return without_spares(boxes, jnp.asarray(outline.real)), jnp.float32(0)

    def _denoiser(self, params: Params, *told: Array | None) -> Callable[[Boxes, Array], Boxes]:
        schedule, network = self.schedule, self.network.bind(params)
        return lambda x, step: schedule.to_clean(network(x[None], step[None], *told)[0], x, step).clip(-1, 1)

    def _repainting(self) -> samplers.Plan:
        updates = samplers.plan(self.schedule, "ddpm", min(self.steps.count, REPAINT_STEPS), self.steps.temperature)
        return samplers.with_resampling(self.schedule, updates, REPAINT_REPEATS)

    def _holding(self, given: Boxes, known: Array, noisy: bool = True) -> Callable[..., Boxes]:
        def impose(boxes: Boxes, _: Boxes, step: Array, key: Array) -> Boxes:
            diffused = self.schedule.add_noise(given, jax.random.normal(key, given.shape) * noisy, step)
            return jnp.where(known[:, None], diffused, boxes)

        return impose

    def _within(self, denoise: Callable[..., Boxes], key: Array, outline: Outline, noisy: bool = True) -> Boxes:
        """`noisy` is whether the denoiser expects the known boxes to be diffused like the others."""
        schedule, (start, known, _, reach, blur) = self.schedule, map(jnp.asarray, outline)
        (start_key, noise_key, _), limits = jax.random.split(key, 3), jnp.tile(reach, 2)
        noise, updates = functools.partial(jax.random.normal, shape=start.shape), self.steps.plan(schedule)
        first = ((schedule.noise / schedule.signal)[updates.step] > blur).sum().clip(max=len(updates.step) - 1)
        boxes = samplers.sample(
            lambda boxes, step: denoise(boxes, step).clip(-limits, limits),
            noise,
            noise_key,
            updates,
            self._holding(start, known, noisy),
            jnp.array([first, len(updates.step)]),
            schedule.add_noise(start, noise(start_key), jnp.asarray(updates.step)[first]),
        )
        return jnp.where(known[:, None], start, boxes)


def without_spares(boxes: Boxes, real: Bool[Array, " tokens"]) -> Boxes:
    """Spare tokens come out as duplicates, so that suppression drops them."""
    return jnp.where(real[:, None], boxes, boxes[0])


@dataclasses.dataclass(frozen=True)
class LatentProgram:
    network: Network[Any]
    config: LatentTraining
    standardisation: Standardisation
    steps: Steps

    @classmethod
    def steps_of(cls, sampler: str, config: LatentTraining) -> Steps:
        return SAMPLERS[sampler][1]

    @in_its_precision
    def draw(self, params: Params, key: Array, boxes: Float[Array, "slots 6"], count: Int[Array, ""]) -> Branches:
        """Standardised latents of one part, whose faces are the first `count` slots."""
        schedule, packing = Schedule(self.config.diffusion), Packing.of(count[None], len(boxes), len(boxes))
        predict = self._predictor(self.network.bind(params), boxes, packing)

        def denoise(latents: Branches, step: Array) -> Branches:
            prediction = predict(latents, step[None])
            return jax.tree.map(lambda p, z: schedule.to_clean(p, z, step), prediction, latents)

        def noise(key: Array) -> Branches:
            return latent_noise(key[None], packing, self.standardisation.shapes)

        return samplers.sample(denoise, noise, key, self.steps.plan(schedule))

    def _predictor(self, network: Any, boxes: Array, packing: Packing) -> Callable[..., Branches]:
        return functools.partial(network, boxes=boxes if self.config.stage == "ldm" else None, packing=packing)
