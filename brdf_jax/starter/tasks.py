"""The losses of the starter's denoisers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from brdf_jax.data.examples import Arrays
from brdf_jax.diffusion.schedule import Schedule
from brdf_jax.models.networks import Params
from brdf_jax.models.packing import Packing
from brdf_jax.models.unet import Branches
from brdf_jax.stages.programs import named_noise
from brdf_jax.stages.tasks import BoxTask, Draw, LatentTask, Losses, random_steps, row_means, split_keys
from brdf_jax.starter import box_axes, quadrics

COUNT_WEIGHT = 0.001
"""The count has weights of its own, so this only keeps it from hiding the denoiser's loss."""
REACH_NOISE = 0.008
"""In grid units. In sampling the reach comes from a quick draft, whose equal sides are equal only to about this."""
MISFIT_SCALE = 0.003
"""In grid units, a tenth of a cell: a candidate that fits this much worse than the best earns 1 / e of its credit."""
WRONG_EXCESS = 3.0
"""A choice that fits this many scales worse than the best is logged as wrong."""
CHOICE_WEIGHT = 0.1


class CountedBoxTask(BoxTask):
    """Each part in a row has a step and noise of its own. The number of faces is learned beside the denoiser."""

    def losses(self, params: Params, share: Arrays, keys: Array) -> Losses:
        schedule, boxes, group = Schedule(self.config.diffusion), share["boxes"], share["group"]
        network, (step_keys, noise_keys) = self.network.bind(params), split_keys(keys, 2)
        part_keys = jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)))(step_keys, group)
        step = jax.vmap(lambda keys: random_steps(keys, schedule))(part_keys)
        noise = jax.vmap(lambda key: jax.random.normal(key, boxes.shape[1:]))(noise_keys)
        reach = self._told_reach(boxes, group, part_keys) if self.config.reach_given else None
        known = share["known"]
        noisy = schedule.add_noise(boxes, noise * ~known[..., None], step)
        prediction = network(noisy, step, group, reach, known if self.config.boxes_given else None)
        errors = prediction - schedule.target(boxes, noise, step)
        denoising = (errors**2).mean(axis=(1, 2), where=((group >= 0) & ~known)[..., None])
        count = -jax.nn.log_softmax(network.count_logits())[(group == 0).sum(axis=1) - 1]
        return Losses({"loss": denoising + COUNT_WEIGHT * count, "box_loss": denoising, "count_loss": count}, {})

    def _told_reach(self, boxes: Array, group: Array, part_keys: Array) -> Float[Array, "rows tokens 3"]:
        def tell(key: Array, reach: Array) -> Array:
            given = jax.random.bernoulli(jax.random.fold_in(key, 1), self.config.reach_given)
            error = REACH_NOISE * jax.random.normal(jax.random.fold_in(key, 2), reach.shape)
            return jnp.where(given, jnp.abs(reach + error), box_axes.UNKNOWN_REACH)

        return jax.vmap(jax.vmap(tell))(part_keys, box_axes.reach_of(boxes, group[:, :, None] == group[:, None]))

    def blank_share(self, examples: int, slots: int) -> Arrays:
        group = np.zeros((examples, self.config.max_faces), np.int32)
        return super().blank_share(examples, slots) | {"group": group, "known": group > 0}


class CellTask(LatentTask):
    def _network_options(self) -> dict[str, Any]:
        return {"cells_per_slot": self.config.cells_per_face}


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
        errors = Branches(row_means(self._cell_errors(surface, clean.surface), len(step)), each_face)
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
