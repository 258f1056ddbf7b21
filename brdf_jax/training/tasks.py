"""What differs between the stages: the loss of each example."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from brdf_jax.configs.schema import FIELD_GRID, LATENT_GRID, BoxTraining, LatentTraining, TrainConfig, VqVaeTraining
from brdf_jax.data.examples import CROP, Arrays
from brdf_jax.diffusion.schedule import Schedule
from brdf_jax.generation.programs import latent_noise
from brdf_jax.generation.stages import Standardisation
from brdf_jax.models.kernels import Numerics
from brdf_jax.models.networks import Params, network_of
from brdf_jax.models.packing import Packing
from brdf_jax.models.unet import Branches
from brdf_jax.training import codebook
from brdf_jax.training.state import State

COUNT_WEIGHT = 0.001
"""The count has weights of its own, so this only keeps it from hiding the denoiser's loss."""
FAULT_NOISE = 0.15


class Losses(NamedTuple):
    terms: dict[str, Float[Array, " examples"]]
    """`loss` is minimised; the others are logged beside it."""
    seen: dict[str, Array]
    """Summed over the global batch, and handed to `Task.tend`."""


class Task(abc.ABC):
    def __init__(self, config: Any, numerics: Numerics, standardisation: Standardisation | None = None) -> None:
        self.config, self.standardisation = config, standardisation
        self.network = network_of(config, numerics, standardisation.channels if standardisation else (0, 0))

    @abc.abstractmethod
    def losses(self, params: Params, share: Arrays, keys: Array) -> Losses:
        """`keys` has one key for each example, which must be all of its randomness."""

    @abc.abstractmethod
    def blank_share(self, examples: int, slots: int) -> Arrays:
        """Zeros shaped like a share, to cost or compile a step with no data."""

    def initial_state(self, params: Params) -> State:
        return State.starting_at(params, {})

    def tend(self, state: State, seen: dict[str, Array], step: Array) -> tuple[State, dict[str, Array]]:
        """What follows the optimiser's update, with further figures to log."""
        return state, {}


class VqVaeTask(Task):
    config: VqVaeTraining

    def losses(self, params: Params, share: Arrays, keys: Array) -> Losses:
        config, grids = self.config, share["grids"].reshape(-1, *share["grids"].shape[2:])
        result = self.network.bind(params)(grids)
        # Decoding clips, so where the truth is truncated, going past it is no error.
        error = jnp.where((jnp.abs(grids) > 0.999) & (result.grids * grids > 1), 0, result.grids - grids)
        weights = 1 + config.surface_focus * (1 - jnp.abs(grids))
        reconstruction = _row_means(weights * (jnp.abs(error) if config.loss == "l1" else error**2), len(keys))
        to_pieces = _row_means((result.codes - jax.lax.stop_gradient(result.pieces)) ** 2, len(keys))
        to_codes = _row_means((result.pieces - jax.lax.stop_gradient(result.codes)) ** 2, len(keys))
        loss = reconstruction + config.codebook_weight * (to_pieces + config.commitment * to_codes)
        power = _row_means(result.pieces**2, len(keys))
        loss += config.latent_penalty * power
        terms = {"loss": loss, "reconstruction": reconstruction, "quantisation": to_codes, "latent_power": power}
        return Losses(terms, codebook.observe(config, result, share["place"]))

    def blank_share(self, examples: int, slots: int) -> Arrays:
        shape = (self.config.crops, *[CROP] * 3) if self.config.crops else (1, *[FIELD_GRID] * 3)
        return {"grids": np.zeros((examples, *shape), np.float32), "place": np.arange(examples, dtype=np.int32)}

    def initial_state(self, params: Params) -> State:
        return State.starting_at(params, codebook.initial(self.config))

    def tend(self, state: State, seen: dict[str, Array], step: Array) -> tuple[State, dict[str, Array]]:
        return codebook.tend(self.config, state, seen, step)


class BoxTask(Task):
    config: BoxTraining

    def losses(self, params: Params, share: Arrays, keys: Array) -> Losses:
        schedule, boxes = Schedule(self.config.diffusion), share["boxes"]
        step_keys, noise_keys = _split(keys, 2)
        step = _steps(step_keys, schedule)
        noise = jax.vmap(lambda key: jax.random.normal(key, boxes.shape[1:]))(noise_keys)
        prediction = self.network.bind(params)(schedule.add_noise(boxes, noise, step), step)
        return Losses({"loss": _row_means((prediction - schedule.target(boxes, noise, step)) ** 2, len(keys))}, {})

    def blank_share(self, examples: int, slots: int) -> Arrays:
        boxes = np.zeros((examples, self.config.max_faces, 6), np.float32)
        return {"boxes": boxes, "place": np.arange(examples, dtype=np.int32)}


class CountedBoxTask(BoxTask):
    """Each copy of the part has a step and noise of its own. The number of faces is learned beside the denoiser."""

    def losses(self, params: Params, share: Arrays, keys: Array) -> Losses:
        schedule, boxes, group = Schedule(self.config.diffusion), share["boxes"], share["group"]
        network, (step_keys, noise_keys) = self.network.bind(params), _split(keys, 2)
        copy_keys = jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)))(step_keys, group)
        step = jax.vmap(lambda keys: _steps(keys, schedule))(copy_keys)
        noise = jax.vmap(lambda key: jax.random.normal(key, boxes.shape[1:]))(noise_keys)
        errors = network(schedule.add_noise(boxes, noise, step), step, group) - schedule.target(boxes, noise, step)
        denoising = (errors**2).mean(axis=(1, 2), where=group[..., None] >= 0)
        count = -jax.nn.log_softmax(network.count_logits())[(group == 0).sum(axis=1) - 1]
        return Losses({"loss": denoising + COUNT_WEIGHT * count, "box_loss": denoising, "count_loss": count}, {})

    def blank_share(self, examples: int, slots: int) -> Arrays:
        return super().blank_share(examples, slots) | {"group": np.zeros((examples, self.config.max_faces), np.int32)}


class LatentTask(Task):
    """The paper's equation 1: a part's loss is the sum over its branches, here of each one's mean square."""

    config: LatentTraining
    standardisation: Standardisation

    def losses(self, params: Params, share: Arrays, keys: Array) -> Losses:
        config, schedule = self.config, Schedule(self.config.diffusion)
        packing = Packing.of(share["counts"], len(share["faces"]), config.max_faces)
        step_keys, noise_keys, box_keys = _split(keys, 3)
        step = _steps(step_keys, schedule)
        steps = Branches(step, step[packing.owner])
        clean = self.standardisation.apply(Branches(share["surface"], packing.blank(share["faces"])))
        noise = latent_noise(noise_keys, packing, self.standardisation.channels)
        boxes = None
        if config.stage == "ldm":
            face_keys = jax.vmap(jax.random.fold_in)(box_keys[packing.owner], packing.rank)
            boxes = share["boxes"] + jax.vmap(self._box_error)(face_keys)
        noisy, target = (jax.tree.map(form, clean, noise, steps) for form in (schedule.add_noise, schedule.target))
        budget = {"cells_per_slot": config.cells_per_face} if config.model.backbone == "cells" else {}
        prediction = self.network.bind(params)(noisy, step, boxes, packing, **budget)
        surface, each_face = jax.tree.map(lambda p, t: _row_means((p - t) ** 2, len(p)), prediction, target)
        faces = packing.sum(each_face)
        terms = {"surface_loss": surface, "face_loss": faces / share["counts"]}
        return Losses({"loss": config.surface_weight * surface + faces} | terms, {})

    def _box_error(self, key: Array) -> Float[Array, " 6"]:
        """Drawn boxes are all a little off, and now and then one has coordinates that are simply wrong."""
        chances = jax.random.uniform(jax.random.fold_in(key, 1), (7,))
        wrong = (chances[6] < self.config.box_faults) & (chances[:6] < 0.5)
        return jnp.where(wrong, FAULT_NOISE, self.config.box_noise) * jax.random.normal(key, (6,))

    def blank_share(self, examples: int, slots: int) -> Arrays:
        grid, (surface, faces) = [LATENT_GRID] * 3, self.standardisation.channels
        return {
            "surface": np.zeros((examples, *grid, surface), np.float32),
            "faces": np.zeros((slots, *grid, faces), np.float32),
            "boxes": np.zeros((slots, 6), np.float32),
            "counts": np.full(examples, slots // examples, np.int32),
            "place": np.arange(examples, dtype=np.int32),
        }


def task_of(config: TrainConfig, numerics: Numerics, standardisation: Standardisation | None = None) -> Task:
    if isinstance(config, VqVaeTraining):
        return VqVaeTask(config, numerics)
    if isinstance(config, BoxTraining):
        return (CountedBoxTask if config.model.counts else BoxTask)(config, numerics)
    return LatentTask(config, numerics, standardisation)


def _row_means(values: Array, rows: int) -> Float[Array, " rows"]:
    return values.reshape(rows, -1).mean(axis=1)


def _split(keys: Array, ways: int) -> Array:
    return jax.vmap(lambda key: jax.random.split(key, ways), out_axes=1)(keys)


def _steps(keys: Array, schedule: Schedule) -> Array:
    return jax.vmap(lambda key: jax.random.randint(key, (), 0, schedule.config.timesteps))(keys)
