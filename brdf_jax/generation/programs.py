"""The two diffusions for one solid, as pure functions that can be jitted, mapped or exported."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from brdf_jax.configs.schema import LATENT_GRID, BoxTraining, LatentTraining
from brdf_jax.diffusion import samplers
from brdf_jax.diffusion.schedule import Schedule
from brdf_jax.generation.stages import Standardisation
from brdf_jax.models.networks import Network, Params
from brdf_jax.models.packing import Packing
from brdf_jax.models.unet import Branches

REPAINT_STEPS = 100
REPAINT_REPEATS = 10


@dataclasses.dataclass(frozen=True)
class Steps:
    solver: samplers.Solver
    count: int


SAMPLERS = {
    "paper": (Steps("ddpm", 1000), Steps("ddim", 200)),
    "fast": (Steps("dpm", 50), Steps("dpm", 16)),
}
"""For boxes, and for latents."""


def latent_noise(keys: Array, packing: Packing, channels: tuple[int, int]) -> Branches:
    """Standard normal latents. A face's depend on its part's key and its rank, not on the slot that holds it."""

    def normal(width: int) -> Any:
        shape = (*[LATENT_GRID] * 3, width)
        return jax.vmap(lambda key, branch: jax.random.normal(jax.random.fold_in(key, branch), shape))

    surface = normal(channels[0])(keys, jnp.zeros(len(keys), jnp.int32))
    return Branches(surface, normal(channels[1])(keys[packing.owner], packing.rank + 1))


@dataclasses.dataclass(frozen=True)
class BoxProgram:
    network: Network[Any]
    config: BoxTraining
    steps: Steps

    def draw(self, params: Params, key: Array) -> Float[Array, "tokens 6"]:
        schedule = Schedule(self.config.diffusion)
        return self._run(params, key, samplers.plan(schedule, self.steps.solver, self.steps.count), None, 0)

    def complete(
        self, params: Params, key: Array, given: Float[Array, "tokens 6"], known: Bool[Array, " tokens"]
    ) -> Float[Array, "tokens 6"]:
        """RePaint: the known tokens are held at `given`, diffused to each step. It always takes DDPM's updates."""
        schedule = Schedule(self.config.diffusion)

        def impose(boxes: Array, step: Array, key: Array) -> Array:
            return jnp.where(
                known[:, None], schedule.add_noise(given, jax.random.normal(key, given.shape), step), boxes
            )

        updates = samplers.plan(schedule, "ddpm", min(self.steps.count, REPAINT_STEPS))
        boxes = self._run(
            params, key, samplers.with_resampling(schedule, updates, REPAINT_REPEATS), impose, known.sum()
        )
        return jnp.where(known[:, None], given, boxes)

    def _run(
        self, params: Params, key: Array, updates: samplers.Plan, impose: Any, given: Array | int
    ) -> Float[Array, "tokens 6"]:
        schedule, shape = Schedule(self.config.diffusion), (self.config.sample_tokens, 6)
        network, groups = self.network.bind(params), []
        if self.config.model.counts:
            key, count_key = jax.random.split(key)
            groups = [(jnp.arange(shape[0]) < self._count(network.count_logits(), count_key, given))[None]]

        def denoise(boxes: Array, step: Array) -> Array:
            return schedule.to_clean(network(boxes[None], step[None], *groups)[0], boxes, step).clip(-1, 1)

        boxes = samplers.sample(denoise, lambda key: jax.random.normal(key, shape), key, updates, impose)
        # Spare tokens come out as duplicates, so that suppression drops them.
        return jnp.where(groups[0].T, boxes, boxes[0]) if groups else boxes

    def _count(self, logits: Float[Array, " counts"], key: Array, given: Array | int) -> Int[Array, ""]:
        """A number of faces that is over `given` and fits the tokens."""
        logits = logits[: self.config.sample_tokens]
        drawn = 1 + jax.random.categorical(key, jnp.where(jnp.arange(len(logits)) >= given, logits, -jnp.inf))
        return jnp.maximum(drawn, given + 1)


@dataclasses.dataclass(frozen=True)
class LatentProgram:
    network: Network[Any]
    config: LatentTraining
    standardisation: Standardisation
    steps: Steps

    def draw(self, params: Params, key: Array, boxes: Float[Array, "slots 6"], count: Int[Array, ""]) -> Branches:
        """Standardised latents of one part, whose faces are the first `count` slots."""
        schedule, packing = Schedule(self.config.diffusion), Packing.of(count[None], len(boxes), len(boxes))

        def denoise(latents: Branches, step: Array) -> Branches:
            condition = boxes if self.config.stage == "ldm" else None
            prediction = self.network.bind(params)(latents, step[None], condition, packing)
            return jax.tree.map(lambda p, z: schedule.to_clean(p, z, step), prediction, latents)

        def noise(key: Array) -> Branches:
            return latent_noise(key[None], packing, self.standardisation.channels)

        return samplers.sample(denoise, noise, key, samplers.plan(schedule, self.steps.solver, self.steps.count))
