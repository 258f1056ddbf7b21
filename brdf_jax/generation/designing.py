"""Draws a part to a brief, again and again until its solid is sound and lacks nothing."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from brdf_jax.fields.field import Field
from brdf_jax.generation.briefs import CELL, Brief, Sketch
from brdf_jax.generation.completion import ODDNESS_WEIGHT, SHORTFALL_WEIGHT, openness
from brdf_jax.generation.prompts import Boxes
from brdf_jax.generation.suppression import distinct_boxes
from brdf_jax.reconstruction.rebuilding import rebuild
from brdf_jax.reconstruction.solid import Solid, SolidField
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.stages.programs import Outline

ATTEMPTS = 8
"""Sets of boxes for one draw. Only the one that closes best is decoded, which takes about as long as they do."""
BOLD_DRAWS, MAX_DRAWS = 6, 16
"""After the first number, each draw is plainer or nearer to its part than the last, and so likelier to succeed."""
MAX_OPENNESS = 1.0
"""A bold draw whose boxes are more open than this is not worth decoding."""
FEW_TOKENS = 24
"""An attempt's time grows with its tokens, so it takes this many if they are enough."""


class Design(SolidField):
    """A sample with its solid, and the number of draws that it took."""

    def __init__(self, field: Field, solid: Solid, draws: int) -> None:
        super().__init__(field, solid)
        self.draws = draws


@dataclasses.dataclass(frozen=True)
class Designer:
    """`around` is `BoxProgram.around` over rows; `draft` and `decoded` take a key."""

    around: Callable[[np.ndarray, Outline], tuple[np.ndarray, np.ndarray]]
    draft: Callable[[np.ndarray], Boxes]
    decoded: Callable[[np.ndarray, Boxes], Field | BrdfError]
    tokens: int
    counts_faces: bool

    def check(self, brief: Brief) -> None:
        if brief.least_faces > self.tokens:
            faces = f"takes {brief.least_faces} faces, with two for each hole, and this model draws {self.tokens}"
            raise BrdfError(f"{brief.source}: {faces}; ask for a simpler part.")

    def design(self, brief: Brief, key: np.ndarray) -> Design | BrdfError:
        """If no draw is sound, the nearest to that of those that lack nothing."""
        random, best, lacks = np.random.default_rng(key.tolist()), None, ["its boxes did not close"]
        for draw, keys in enumerate(np.asarray(jax.random.split(key, (MAX_DRAWS, 2 + ATTEMPTS)))):
            boldness = min((MAX_DRAWS - 1 - draw) / (MAX_DRAWS - BOLD_DRAWS), 1) ** 2
            sketch = brief.sketch(random, boldness, lambda: self.draft(keys[0]))  # noqa: B023
            score, boxes = self._boxes(keys[2:], sketch)
            if boldness == 1 and score > MAX_OPENNESS:
                continue
            if isinstance(drawn := self.decoded(keys[1], boxes), BrdfError):
                return drawn
            try:
                solid = rebuild(field := sketch.field(drawn.sdf, drawn.udf, boxes))
            except BrdfError:
                continue
            if not (lacks := brief.lacks(field, solid)) and solid.sound:
                return Design(field, solid, draw + 1)
            if not lacks and (best is None or _shortfall(solid) < _shortfall(best[1])):
                best = field, solid
        remedy = "ask for thicker walls and wider holes, or try another seed"
        failure = BrdfError(f"none of {MAX_DRAWS} draws met {brief.source} (the last: {'; '.join(lacks)}); {remedy}.")
        return Design(*best, MAX_DRAWS) if best else failure

    def _boxes(self, keys: np.ndarray, sketch: Sketch) -> tuple[float, Boxes]:
        """The likeliest set, and how open it is."""
        faces = min(sketch.faces, self.tokens) if self.counts_faces else self.tokens
        token = np.arange(min(FEW_TOKENS, self.tokens) if faces <= FEW_TOKENS else self.tokens)
        start = np.resize(sketch.boxes[::-1], (len(token), 6))  # Further faces start as copies of the smallest.
        start[: len(sketch.boxes)] = sketch.boxes[: len(token)]
        outline = Outline(start, token < sketch.known, token < faces, sketch.reach, np.array(sketch.blur))
        drawn, oddness = self.around(keys, Outline(*(np.stack([own] * len(keys)) for own in outline)))
        sets = [_filling(distinct_boxes(boxes, sketch.known), sketch) for boxes in drawn]
        scores = np.array([openness(boxes) for boxes in sets])
        repeats = (faces - np.array([len(boxes) for boxes in sets])) * self.counts_faces
        best = int(np.argmin(scores + ODDNESS_WEIGHT * oddness + SHORTFALL_WEIGHT * repeats))
        return scores[best], sets[best]


def _shortfall(solid: Solid) -> tuple[bool, float]:
    return bool(solid.untidiness), solid.hausdorff


def _filling(boxes: Boxes, sketch: Sketch) -> Boxes:
    """With the outermost sides of the drawn boxes on those of the part's box."""
    drawn = boxes[sketch.known :].reshape(-1, 3)
    drawn = np.where(drawn > drawn.max(axis=0, initial=0) - CELL / 2, sketch.reach, drawn)
    drawn = np.where(drawn < drawn.min(axis=0, initial=0) + CELL / 2, -sketch.reach, drawn)
    return np.concatenate([boxes[: sketch.known], drawn.reshape(-1, 6)], dtype=np.float32)
