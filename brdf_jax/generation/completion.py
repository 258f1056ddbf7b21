"""Completing a part from some of its faces' boxes, by search.

Few sets of boxes close the given ones into a solid, and a small denoiser finds one in perhaps a tenth of its attempts.
But an attempt is quick, and can be checked: roughly from its boxes alone, and surely from its field. So attempts are
made in rounds, the likeliest of each round are decoded, and the first field in which every box is a face is the result.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from brdf_jax.fields.field import Field
from brdf_jax.generation.suppression import distinct_boxes
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.starter.box_axes import REACH, UNKNOWN_REACH

Boxes = Float[np.ndarray, "faces 6"]
Attempt = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""`BoxProgram.attempt`, over rows."""
ROUNDS, ATTEMPTS, DECODED = 8, 24, 2
"""At most this many rounds, each of this many attempts and fields. On a CPU the two take about as long."""
FEW_TOKENS, TOKENS_PER_BOX = 24, 2.4
"""An attempt's time grows with its tokens, so it takes few if they leave this many for each given box."""
ODDNESS_WEIGHT = 3.0
"""Against `openness`: oddness is about 0.1, and only orders the attempts that are nearly closed."""
SHORTFALL_WEIGHT = 0.5
"""Against `openness`, for each face fewer than were wanted. Without it the plainest set, which closes best, wins."""
TOUCHING = 0.02
"""In grid units: boxes this near meet. It is under a cell, and several times the error of a drawn box."""
SLICES = 16
FACE_CELLS = 1.5
"""How near a face's own box must be to the one asked for. The mesh cuts corners by up to a cell, and a field may be
half a cell off."""


class Completion(NamedTuple):
    field: Field | BrdfError
    missed: int
    """How many of the given boxes are not faces of it."""


def search(
    attempt: Attempt,
    decoded: Callable[[Boxes], Field | BrdfError],
    key: np.ndarray,
    given: Boxes,
    tokens: int,
    bold_rounds: int,
) -> Completion:
    """Of the fields that were decoded, the one that misses the fewest given boxes, and then the fewest drawn ones.

    Each of the first `bold_rounds` wants as many faces as its first attempt has.
    """
    tokens = min(tokens, FEW_TOKENS) if TOKENS_PER_BOX * len(given) <= FEW_TOKENS else tokens
    padded, known = np.pad(given, [(0, tokens - len(given)), (0, 0)]), np.arange(tokens) < len(given)
    reach = np.full(3, UNKNOWN_REACH, np.float32)
    waiting: list[tuple[float, Boxes]] = []
    best, fewest = None, (math.inf, math.inf)
    for turn, keys in enumerate(np.asarray(jax.random.split(key, (ROUNDS, ATTEMPTS)))):
        drawn, oddness = attempt(keys, *(np.stack([row] * ATTEMPTS) for row in (padded, known, reach)))
        for boxes, odd in zip(drawn, oddness, strict=True):
            distinct = distinct_boxes(boxes, len(given))
            waiting.append((openness(distinct) + ODDNESS_WEIGHT * odd, distinct))
        wanted = len(waiting[-ATTEMPTS][1]) * (turn < bold_rounds)
        waiting.sort(key=lambda entry: entry[0] + SHORTFALL_WEIGHT * max(wanted - len(entry[1]), 0))
        reach = _reach(waiting[0][1], given)
        for _ in range(DECODED):
            field = decoded(waiting.pop(0)[1])
            if isinstance(field, BrdfError):
                return Completion(field, len(given))
            missed = ~boxes_are_faces(field)
            if (counts := (int(missed[: len(given)].sum()), int(missed.sum()))) < fewest:
                best, fewest = Completion(field, counts[0]), counts
            if not missed.any():
                return Completion(field, 0)
    assert best is not None
    return best


def openness(boxes: Boxes) -> float:
    """0 for the boxes of a closed solid, and about 1 for each edge that no other face takes up.

    A plane across an axis cuts a face in a curve, and each of the curve's two ends is on an edge, so in another face's
    box. This sums, over faces and axes, the share of such planes in which the face has no two contacts apart.
    """
    low, high = boxes[:, :3], boxes[:, 3:]
    starts, ends = np.maximum(low[:, None], low)[:, None], np.minimum(high[:, None], high)[:, None]
    touching = (starts - ends < TOUCHING).all(axis=-1) & ~np.eye(len(boxes), dtype=bool)[:, None]
    planes = np.linspace(low, high, 2 * SLICES + 1, axis=1)[:, 1::2, None]
    cut = (starts - TOUCHING / 2 < planes) & (planes < ends + TOUCHING / 2) & (ends - starts > TOUCHING)
    total = 0.0
    for axis in range(3):
        contacts = (touching & cut[..., axis])[..., None]
        spans = np.where(contacts, ends, -np.inf).max(axis=2) - np.where(contacts, starts, np.inf).min(axis=2)
        is_open = np.delete(spans, axis, axis=-1).max(axis=-1) < TOUCHING
        total += is_open[high[:, axis] - low[:, axis] > TOUCHING].sum() / SLICES
    return float(total)


def boxes_are_faces(field: Field) -> Bool[np.ndarray, " faces"]:
    """For each of the field's boxes, whether it is that of its UDF's faces in the faceted B-Rep."""
    from brdf_jax.mct.extraction import extract

    assert field.boxes is not None
    found = np.zeros(field.num_faces, bool)
    if field.sdf.min() < 0:
        brep = extract(Field(field.sdf, field.udf))
        udfs = np.array([face.udf for face in brep.faces])[brep.labels]
        for udf in np.unique(udfs):
            own = brep.points[brep.triangles[udfs == udf].ravel()]
            error = np.abs(np.concatenate([own.min(axis=0), own.max(axis=0)]) - field.boxes[udf]).max()
            found[udf] = error < FACE_CELLS * field.cell
    return found


def _reach(draft: Boxes, given: Float[np.ndarray, "given 6"]) -> Float[np.ndarray, "3"]:
    """That of a draft, shrunk if it is longer than any part, and at least that of the given boxes."""
    found, least = (np.abs(boxes).reshape(-1, 3).max(axis=0) for boxes in (draft, given))
    return np.maximum(found * np.minimum(1, REACH / found.max()), least).astype(np.float32)
