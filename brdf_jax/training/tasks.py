"""What differs between the stages: the loss of each example."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from brdf_jax.configs.schema import FIELD_GRID, BoxTraining, LatentTraining, TrainConfig, VqVaeTraining
from brdf_jax.data.examples import Arrays
from brdf_jax.data.probes import PROBES
from brdf_jax.diffusion.schedule import Schedule
from brdf_jax.generation.programs import latent_noise, named_noise
from brdf_jax.generation.stages import Standardisation
from brdf_jax.models.kernels import Numerics
from brdf_jax.models.networks import Params, network_of
from brdf_jax.models.packing import Packing
from brdf_jax.models.starter import box_axes, quadrics
from brdf_jax.models.unet import Branches
from brdf_jax.training import codebook
from brdf_jax.training.state import State

COUNT_WEIGHT = 0.001
"""The count has weights of its own, so this only keeps it from hiding the denoiser's loss."""
FAULT_NOISE = 0.15
REACH_NOISE = 0.008
"""In grid units. In sampling the reach comes from a quick draft, whose equal sides are equal only to about this."""
GRID_ERROR_FLOOR = 0.003
"""In truncations, a hundredth of a cell. Under it the `rms` loss is a square, whose gradient fades at zero."""
LATENT_ERROR_FLOOR = 0.03
"""The same for a standardised latent cell."""
MISFIT_SCALE = 0.003
"""In grid units, a tenth of a cell: a candidate that fits this much worse than the best earns 1 / e of its credit."""
WRONG_EXCESS = 3.0
"""A choice that fits this many scales worse than the best is logged as wrong."""
CHOICE_WEIGHT = 0.1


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
        latent_error = jax.lax.collapse(jax.vmap(self._latent_error)(keys), 0, 2) if config.latent_noise else None
        result = self.network.bind(params)(grids, latent_error)
        # Decoding clips, so where the truth is truncated, going past it is no error.
        error = jnp.where((jnp.abs(grids) > 0.999) & (result.grids * grids > 1), 0, result.grids - grids)
        weights = 1 + config.surface_focus * (1 - jnp.abs(grids))
        each = _row_means(weights * (jnp.abs(error) if config.loss == "l1" else error**2), len(grids))
        reconstruction = _row_means(_root(each, GRID_ERROR_FLOOR) if config.loss == "rms" else each, len(keys))
        to_pieces = _row_means((result.codes - jax.lax.stop_gradient(result.pieces)) ** 2, len(keys))
        to_codes = _row_means((result.pieces - jax.lax.stop_gradient(result.codes)) ** 2, len(keys))
        loss = reconstruction + config.codebook_weight * (to_pieces + config.commitment * to_codes)
        power = _row_means(result.pieces**2, len(keys))
        loss += config.latent_penalty * power
        terms = {"loss": loss, "reconstruction": reconstruction, "quantisation": to_codes, "latent_power": power}
        return Losses(terms, codebook.observe(config, result, share["place"]))

    def _latent_error(self, key: Array) -> Float[Array, "pieces g g g c"]:
        """Each cell's has its own deviation, up to `latent_noise`, so that the decoder also meets exact latents."""
        config, (size_key, noise_key) = self.config, jax.random.split(key)
        cells = (config.crops, 1, 1, 1) if config.crops else (1, *[config.model.grid] * 3)
        deviation = config.latent_noise * jax.random.uniform(size_key, (*cells, 1)) ** 2
        return deviation * jax.random.normal(noise_key, (*cells, config.model.latent_channels))

    def blank_share(self, examples: int, slots: int) -> Arrays:
        config = self.config
        shape = (config.crops, *[FIELD_GRID // config.model.grid] * 3) if config.crops else (1, *[FIELD_GRID] * 3)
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
        reach = self._told_reach(boxes, group, copy_keys) if self.config.reach_given else None
        known = share["known"]
        noisy = schedule.add_noise(boxes, noise * ~known[..., None], step)
        prediction = network(noisy, step, group, reach, known if self.config.boxes_given else None)
        errors = prediction - schedule.target(boxes, noise, step)
        denoising = (errors**2).mean(axis=(1, 2), where=((group >= 0) & ~known)[..., None])
        count = -jax.nn.log_softmax(network.count_logits())[(group == 0).sum(axis=1) - 1]
        return Losses({"loss": denoising + COUNT_WEIGHT * count, "box_loss": denoising, "count_loss": count}, {})

    def _told_reach(self, boxes: Array, group: Array, copy_keys: Array) -> Float[Array, "rows tokens 3"]:
        def tell(key: Array, reach: Array) -> Array:
            given = jax.random.bernoulli(jax.random.fold_in(key, 1), self.config.reach_given)
            error = REACH_NOISE * jax.random.normal(jax.random.fold_in(key, 2), reach.shape)
            return jnp.where(given, jnp.abs(reach + error), box_axes.UNKNOWN_REACH)

        return jax.vmap(jax.vmap(tell))(copy_keys, box_axes.reach_of(boxes, group[:, :, None] == group[:, None]))

    def blank_share(self, examples: int, slots: int) -> Arrays:
        group = np.zeros((examples, self.config.max_faces), np.int32)
        return super().blank_share(examples, slots) | {"group": group, "known": group > 0}


class Draw(NamedTuple):
    """A share's latents, and what chance has given each of its parts."""

    clean: Branches
    step: Int[Array, " parts"]
    noise_keys: Array
    boxes: Float[Array, "slots 6"] | None
    packing: Packing


class LatentTask(Task):
    """The paper's equation 1: a part's loss is the sum over its branches, here of each one's mean square."""

    config: LatentTraining
    standardisation: Standardisation

    def losses(self, params: Params, share: Arrays, keys: Array) -> Losses:
        config = self.config
        packing = Packing.of(share["counts"], len(share["faces"]), config.max_faces)
        step_keys, noise_keys, box_keys = _split(keys, 3)
        clean = self.standardisation.apply(Branches(share["surface"], packing.blank(share["faces"])))
        boxes = None
        if config.stage == "ldm":
            face_keys = jax.vmap(jax.random.fold_in)(box_keys[packing.owner], packing.rank)
            boxes = share["boxes"] + jax.vmap(self._box_error)(face_keys)
        draw = Draw(clean, _steps(step_keys, Schedule(config.diffusion)), noise_keys, boxes, packing)
        (surface, each_face), terms = self._branch_errors(self.network.bind(params), draw, share)
        faces = packing.sum(each_face)
        loss = config.surface_weight * surface + faces + terms.pop("loss", 0)
        return Losses({"loss": loss, "surface_loss": surface, "face_loss": faces / share["counts"]} | terms, {})

    def _branch_errors(self, network: Any, draw: Draw, share: Arrays) -> tuple[Branches, dict[str, Array]]:
        """Each branch's mean error, and any terms of the network's own: their `loss` is added, and all are logged."""
        schedule, (clean, step, keys, boxes, packing) = Schedule(self.config.diffusion), draw
        noise, steps = latent_noise(keys, packing, self.standardisation.shapes), Branches(step, step[packing.owner])
        noisy, target = (jax.tree.map(form, clean, noise, steps) for form in (schedule.add_noise, schedule.target))
        budget = {"cells_per_slot": self.config.cells_per_face} if self.config.model.backbone == "cells" else {}
        errors = jax.tree.map(self._cell_errors, network(noisy, step, boxes, packing, **budget), target)
        return jax.tree.map(lambda each: _row_means(each, len(each)), errors), {}

    def _cell_errors(self, prediction: Array, target: Float[Array, "*cells c"]) -> Float[Array, "*cells"]:
        """With `rms`, a network in doubt between two shapes gains nothing by blurring them."""
        squares = ((prediction - target) ** 2).mean(axis=-1)
        return _root(squares, LATENT_ERROR_FLOOR) if self.config.loss == "rms" else squares

    def _box_error(self, key: Array) -> Float[Array, " 6"]:
        """Drawn boxes are all a little off, and now and then one has coordinates that are simply wrong."""
        chances = jax.random.uniform(jax.random.fold_in(key, 1), (7,))
        wrong = (chances[6] < self.config.box_faults) & (chances[:6] < 0.5)
        return jnp.where(wrong, FAULT_NOISE, self.config.box_noise) * jax.random.normal(key, (6,))

    def blank_share(self, examples: int, slots: int) -> Arrays:
        surface, faces = self.standardisation.shapes
        return {
            "surface": np.zeros((examples, *surface), np.float32),
            "faces": np.zeros((slots, *faces), np.float32),
            "boxes": np.zeros((slots, 6), np.float32),
            "probes": np.zeros((slots, PROBES, 4), np.float32),
            "counts": np.full(examples, slots // examples, np.int32),
            "place": np.arange(examples, dtype=np.int32),
        }


class QuadricTask(LatentTask):
    """The choice of each face's surface is learned beside the denoiser: any candidate that fits its probes is right."""

    def _branch_errors(self, network: Any, draw: Draw, share: Arrays) -> tuple[Branches, dict[str, Array]]:
        """Only the face cells that have tokens get noise. The others are nine in ten, and are never read."""
        schedule, (clean, step, keys, boxes, packing) = Schedule(self.config.diffusion), draw
        guide = network.guide(boxes, packing, self.config.cells_per_part)
        cells, faces = guide.links.cells, clean.faces.reshape(len(clean.faces), -1, clean.faces.shape[-1])
        part, own = packing.owner[cells.slot], faces[cells.slot, cells.cell]
        names = 1 + packing.rank[cells.slot] * faces.shape[1] + cells.cell
        surface, tokens = network.denoise_tokens(
            guide,
            schedule.add_noise(clean.surface, named_noise(keys, jnp.zeros_like(step), clean.surface.shape[1:]), step),
            schedule.add_noise(own, named_noise(keys[part], names, own.shape[1:]), step[part]),
            step,
        )
        empty = network.empty[...]
        gained = jax.ops.segment_sum(
            self._cell_errors(tokens, own) - self._cell_errors(empty, own), cells.slot, len(faces)
        )
        each_face = self._cell_errors(empty, faces).mean(axis=1) + gained / faces.shape[1]
        errors = Branches(_row_means(self._cell_errors(surface, clean.surface), len(step)), each_face)
        return errors, self._choice_terms(guide.logits, packing, share)

    def _choice_terms(
        self, logits: Float[Array, "slots candidates"], packing: Packing, share: Arrays
    ) -> dict[str, Array]:
        exact = packing.blank(share["boxes"])
        misfits = quadrics.misfits(quadrics.candidates(exact, packing), exact, packing.blank(share["probes"]))
        excess = (misfits - misfits.min(axis=1, keepdims=True)) / MISFIT_SCALE
        choice = packing.sum(-jax.nn.logsumexp(jax.nn.log_softmax(logits) - excess, axis=1))
        wrong = packing.sum(1.0 * (excess[jnp.arange(len(excess)), logits.argmax(axis=1)] > WRONG_EXCESS))
        return {"loss": CHOICE_WEIGHT * choice, "choice_loss": choice / share["counts"], "wrong_surfaces": wrong}


def task_of(config: TrainConfig, numerics: Numerics, standardisation: Standardisation | None = None) -> Task:
    if isinstance(config, VqVaeTraining):
        return VqVaeTask(config, numerics)
    if isinstance(config, BoxTraining):
        return (CountedBoxTask if config.model.counts else BoxTask)(config, numerics)
    assert isinstance(config, LatentTraining)
    return (QuadricTask if config.model.backbone == "quadrics" else LatentTask)(config, numerics, standardisation)


def _root(mean_squares: Array, floor: float) -> Array:
    """The pseudo-Huber loss."""
    return jnp.sqrt(mean_squares + floor**2) - floor


def _row_means(values: Array, rows: int) -> Float[Array, " rows"]:
    return values.reshape(rows, -1).mean(axis=1)


def _split(keys: Array, ways: int) -> Array:
    return jax.vmap(lambda key: jax.random.split(key, ways), out_axes=1)(keys)


def _steps(keys: Array, schedule: Schedule) -> Array:
    return jax.vmap(lambda key: jax.random.randint(key, (), 0, schedule.config.timesteps))(keys)
