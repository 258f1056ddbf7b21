"""The Python face of an exported model."""

import functools
from collections.abc import Iterator

from numpy.typing import ArrayLike

from brdf_jax.configs.schema import FIELD_GRID
from brdf_jax.fields.field import TRUNCATION, Field
from brdf_jax.generation import store
from brdf_jax.generation.codec import Codec
from brdf_jax.generation.pipeline import Pipeline, Sampling
from brdf_jax.generation.prompts import prompts_from
from brdf_jax.runtime.atomic import PathLike
from brdf_jax.runtime.errors import BrdfError


class Model:
    """Draws fields from noise. Make one with `Model.load`."""

    def __init__(self, stages: store.Stages) -> None:
        self._stages = stages
        self._codec = Codec(stages)
        self._pipeline = functools.lru_cache(maxsize=2)(functools.partial(Pipeline, stages, self._codec))

    @classmethod
    def load(cls, path: PathLike | None = None) -> "Model":
        """Opens a folder that `python -m brdf_jax.export` wrote, or else the starter model."""
        return cls(store.load(path))

    def sample(
        self,
        num: int = 1,
        *,
        seed: int = 0,
        boxes: PathLike | ArrayLike | None = None,
        complete: bool = False,
        sampler: str = "auto",
        scale: float = 50.0,
    ) -> Iterator[Field]:
        """Yields `num` fields; field k depends on `seed` and k alone.

        `boxes` are all the faces' boxes, or with `complete` some of them: an array `(faces, 6)` in grid coordinates,
        a JSON or CAD file, or a folder of shards. `scale` is the millimetres in one grid unit, unless the boxes
        come from a part, whose own place and size are kept. `sampler` is `auto`, `paper` or `fast`.
        """
        prompts = None if boxes is None else prompts_from(boxes)
        return map(_or_raise, self._pipeline(Sampling(sampler)).fields(seed, range(num), prompts, complete, scale))

    def reconstruct(self, field: Field) -> Field:
        """`field` after the VQ-VAEs have encoded, quantised and decoded it."""
        if field.resolution != FIELD_GRID:
            raise BrdfError(f"the VQ-VAEs take {FIELD_GRID}³ grids, not {field.resolution}³; encode at {FIELD_GRID}.")
        [latents] = self._codec.encode(field.sdf.clip(-TRUNCATION, TRUNCATION), field.udf.clip(0, TRUNCATION))
        return Field(*self._codec.decode(latents), field.center, field.scale, field.boxes)

    def __repr__(self) -> str:
        stages = ", ".join(f"{name}:{stage.config.size} at step {stage.step}" for name, stage in self._stages.items())
        return f"Model({stages})"


def _or_raise(result: Field | BrdfError) -> Field:
    if isinstance(result, BrdfError):
        raise result
    return result
