"""Noise → boxes → latents → `Field` (paper, section 6.2), shared over this host's devices.

Solid k's keys come from the seed and k, and the shapes that it runs in from its own number of faces. So it is
the same solid whatever is drawn beside it.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Float

from brdf_jax.backbones import network_of, program_of, steps_of
from brdf_jax.configs.schema import BoxTraining, LatentTraining
from brdf_jax.fields.field import Field
from brdf_jax.fields.frame import Frame
from brdf_jax.generation import completion
from brdf_jax.generation.briefs import Brief
from brdf_jax.generation.codec import Codec
from brdf_jax.generation.designing import Designer
from brdf_jax.generation.prompts import Boxes, Prompt
from brdf_jax.generation.spread import Spread
from brdf_jax.generation.store import Stages
from brdf_jax.generation.suppression import distinct_boxes, distinct_latents
from brdf_jax.models.kernels import Numerics
from brdf_jax.models.unet import Branches
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.stages.programs import SAMPLERS, Steps
from brdf_jax.starter.churn import churn
from brdf_jax.starter.poses import posed
from brdf_jax.starter.programs import AROUND, ATTEMPT

SLOTS: tuple[int, ...] = (8, 12, 16, 24, 32, 48, 64, 128, 256)
ACCELERATOR_BATCH = 16
WINDOW_CALLS = 8
"""Solids are drawn this many calls' worth at a time, so that those of one size can share a call."""


@dataclasses.dataclass(frozen=True)
class Sampling:
    sampler: str = "auto"
    box_steps: int | None = None
    latent_steps: int | None = None
    batch_size: int | None = None

    def steps(self, size: str, config: BoxTraining | LatentTraining) -> Steps:
        """For one stage of a model of this size. `auto` is fast only at the size where that has been measured."""
        sampler = self.sampler if self.sampler != "auto" else "fast" if size == "starter" else "paper"
        if sampler not in SAMPLERS:
            raise BrdfError(f"there is no sampler {sampler!r}; choose from auto, {', '.join(SAMPLERS)}.")
        for name in ("box_steps", "latent_steps", "batch_size"):
            if (value := getattr(self, name)) is not None and value < 1:
                raise BrdfError(f"{name} is {value}; make it at least 1.")
        steps, count = steps_of(sampler, config), self.box_steps if config.stage == "bbox" else self.latent_steps
        return dataclasses.replace(steps, count=count or steps.count)


class Pipeline:
    def __init__(self, stages: Stages, codec: Codec, sampling: Sampling) -> None:
        platform = jax.default_backend()
        denoiser = stages["ldm" if "ldm" in stages else "ldm_nobbox"]
        numerics = Numerics.to_sample(platform, denoiser.config.precision)
        latent_steps = sampling.steps(denoiser.config.size, denoiser.config)
        # A CPU gains nothing from a batch, and one solid at a time keeps each the same to the last bit.
        per_device = 1 if platform == "cpu" else sampling.batch_size or ACCELERATOR_BATCH

        def spread(draw: Callable[..., object], name: str) -> Spread:
            return Spread(
                lambda params, *rows: jax.vmap(lambda *row: draw(params, *row))(*rows), stages[name].params, per_device
            )

        self._codec, self._takes_boxes = codec, "ldm" in stages
        assert denoiser.recipe.standardisation is not None
        self._standardisation, self._max_faces = denoiser.recipe.standardisation, denoiser.config.max_faces
        network = network_of(denoiser.config, numerics, self._standardisation.channels)
        program = program_of(network, denoiser.config, self._standardisation, latent_steps)
        self._draw_latents, self._slots = spread(program.draw, denoiser.config.stage), SLOTS
        if self._takes_boxes:
            config = stages["bbox"].config
            numerics = Numerics.to_sample(platform, config.precision)
            boxes = program_of(network_of(config, numerics), config, sampling.steps(denoiser.config.size, config))
            self._tokens, self._poses, self._bold_rounds = config.sample_tokens, config.pose_samples, config.bold_rounds
            if config.model.counts:  # Each shape takes longer to compile than a dozen of these few faces take to draw.
                most = min(config.sample_faces[1], config.sample_tokens)
                self._slots = (most, *(size for size in SLOTS if size > 1.5 * most))
            self._draw_boxes, self._complete_boxes = spread(boxes.draw, "bbox"), spread(boxes.complete, "bbox")
            self._attempt = None
            if config.boxes_given and sampling.sampler != "paper":
                quick = dataclasses.replace(boxes, steps=churn(sampling.box_steps or ATTEMPT.count))
                self._attempt = spread(quick.attempt, "bbox")
            steps = churn(sampling.box_steps or AROUND.count) if config.reach_given else boxes.steps
            self._around = spread(dataclasses.replace(boxes, steps=steps).around, "bbox")
            self._counts_faces = bool(config.model.counts)

    def source(
        self, seed: int, given: Brief | Callable[[int], Prompt] | None, complete: bool, scale: float
    ) -> Callable[[Sequence[int]], Iterator[Field | BrdfError]]:
        """What gives the fields of these indices. A request that cannot be met is refused now."""

        def fields(indices: Sequence[int]) -> Iterator[Field | BrdfError]:
            if given is None or callable(given):
                return self.fields(seed, indices, given, complete, scale)
            return self._designs(seed, indices, given)

        fields([])
        return fields

    def fields(
        self, seed: int, indices: Sequence[int], prompts: Callable[[int], Prompt] | None, complete: bool, scale: float
    ) -> Iterator[Field | BrdfError]:
        """A field for each index, in order. Requests that cannot be met are refused before the first is drawn."""
        self._check(seed, prompts is not None)
        if not 0 < scale < np.inf:
            raise BrdfError(f"scale is {scale}; it must be a positive number of millimetres.")
        if complete and prompts is None:
            raise BrdfError("there are no boxes to complete; give some of a part's with --boxes.")
        if complete and prompts is not None:
            self._require_room(prompts(0))
        rows = self._draw_latents.rows_per_call
        size = 1 if rows == 1 else WINDOW_CALLS * rows
        windows = (indices[first : first + size] for first in range(0, len(indices), size))
        return itertools.chain.from_iterable(
            self._window(seed, window, prompts and [prompts(k) for k in window], complete, scale) for window in windows
        )

    def _designs(self, seed: int, indices: Sequence[int], brief: Brief) -> Iterator[Field | BrdfError]:
        self._check(seed, needs_boxes=True)
        designer = Designer(
            self._around,
            lambda key: self._boxes(key[None], None, complete=False)[0],
            lambda key, boxes: next(self._decoded(key[None], [boxes], [(np.zeros(3), 1.0)])),
            self._tokens,
            self._counts_faces,
        )
        designer.check(brief)
        return (designer.design(brief, np.asarray(jax.random.fold_in(jax.random.PRNGKey(seed), k))) for k in indices)

    def _check(self, seed: int, needs_boxes: bool) -> None:
        if not 0 <= seed < 2**32:
            raise BrdfError(f"seed is {seed}; it must be from 0 to 2^32 - 1.")
        if needs_boxes and not self._takes_boxes:
            raise BrdfError(
                "this model was exported with ldm_nobbox and takes no boxes; export it with --denoiser=ldm."
            )

    def _window(
        self, seed: int, indices: Sequence[int], prompts: list[Prompt] | None, complete: bool, scale: float
    ) -> Iterator[Field | BrdfError]:
        keys = np.array([jax.random.split(jax.random.fold_in(jax.random.PRNGKey(seed), k)) for k in indices])
        frames = [(prompts and prompts[row].frame) or (np.zeros(3), scale) for row in range(len(indices))]
        for prompt in prompts if prompts and complete else ():
            self._require_room(prompt)
        fields: Iterator[Field | BrdfError]
        if prompts and complete and self._attempt:
            fields = map(self._completed, indices, keys, prompts, frames)
        else:
            fields = self._decoded(keys[:, 1], self._boxes(keys[:, 0], prompts, complete), frames)
        for row, field in enumerate(fields):
            if prompts and isinstance(field, Field):
                field.given = len(prompts[row].boxes) - prompts[row].drawn
            yield field

    def _completed(self, index: int, keys: np.ndarray, prompt: Prompt, frame: Frame) -> Field | BrdfError:
        def decoded(boxes: Boxes) -> Field | BrdfError:
            return next(self._decoded(keys[1:], [boxes], [frame]))

        assert self._attempt is not None
        field, missed = completion.search(
            self._attempt, decoded, keys[0], prompt.boxes, self._tokens, self._bold_rounds
        )
        if missed and isinstance(field, Field):
            warnings.warn(
                f"{prompt.source}: solid {index} lacks {missed} of the {len(prompt.boxes)} given faces, as no attempt "
                "closed them all; give more of the part's boxes, or try another seed.",
                stacklevel=2,
            )
        return field

    def _decoded(self, keys: np.ndarray, all_boxes: list[Boxes], frames: list[Frame]) -> Iterator[Field | BrdfError]:
        for boxes, latents, frame in zip(all_boxes, self._latents(keys, all_boxes), frames, strict=True):
            if not all(np.isfinite(values).all() for values in (boxes, *latents)):
                yield BrdfError("the denoiser diverged to NaN or infinity; train it longer, or take more steps.")
                continue
            if not self._takes_boxes:
                latents = latents._replace(faces=distinct_latents(latents.faces))
            sdf, udf = self._codec.decode(self._standardisation.undo(latents))
            yield Field(sdf, udf, *frame, boxes if self._takes_boxes else None)

    def _boxes(self, keys: np.ndarray, prompts: list[Prompt] | None, complete: bool) -> list[Boxes]:
        if not self._takes_boxes:
            return [np.zeros((self._max_faces, 6), np.float32)] * len(keys)
        if prompts is None:
            found = [distinct_boxes(tokens) for tokens in self._draw_boxes(keys)]
            return list(map(posed, found, map(np.random.default_rng, keys))) if self._poses else found
        if not complete:
            return [prompt.boxes for prompt in prompts]
        counts = np.array([len(prompt.boxes) for prompt in prompts])
        given = np.stack([_padded(prompt.boxes, self._tokens) for prompt in prompts])
        drawn = self._complete_boxes(keys, given, np.arange(self._tokens) < counts[:, None])
        return list(map(distinct_boxes, drawn, counts))

    def _require_room(self, prompt: Prompt) -> None:
        if len(prompt.boxes) >= self._tokens:
            raise BrdfError(
                f"{prompt.source}: its {len(prompt.boxes)} boxes fill the model's {self._tokens} tokens; "
                "give fewer, or leave out --complete."
            )

    def _latents(self, keys: np.ndarray, all_boxes: list[Boxes]) -> list[Branches]:
        counts = np.array([len(boxes) for boxes in all_boxes], np.int32)
        slots = np.array([next((size for size in self._slots if size >= count), count) for count in counts])
        latents = {}
        for size in np.unique(slots):
            rows = np.flatnonzero(slots == size)
            drawn = self._draw_latents(
                keys[rows], np.stack([_padded(all_boxes[row], size) for row in rows]), counts[rows]
            )
            for row, surface, faces in zip(rows, *drawn, strict=True):
                latents[row] = Branches(surface, faces[: counts[row]])
        return [latents[row] for row in range(len(all_boxes))]


def _padded(boxes: Boxes, rows: int) -> Float[np.ndarray, "rows 6"]:
    return np.pad(boxes, [(0, rows - len(boxes)), (0, 0)])
