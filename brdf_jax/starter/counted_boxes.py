"""Boxes for a denoiser that takes one token a face, largest first."""

import functools
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Bool

from brdf_jax.data.examples import Arrays, SeededExamples
from brdf_jax.data.shards import ShardReader
from brdf_jax.data.symmetry import CUBE

Boxes = TypeVar("Boxes", np.ndarray, jax.Array)
SAME_SIZE = 0.005
OFFERED = 3
"""A row takes the largest that fits of this many parts at random."""
KNOWN_LEAN = 0.6
"""The deviation of how much a face's rank by size counts, against chance, in making it a known one."""


def largest_first(boxes: Boxes, real: Any = True) -> Boxes:
    """By the sum of their sides, and those that are not `real` last. It takes NumPy's arrays or JAX's.

    Equal ones, such as mirror images, go from low coordinates to high.
    """
    xp, sizes = boxes.__array_namespace__(), (boxes[:, 3:] - boxes[:, :3]).sum(axis=1)
    return boxes[xp.argsort(xp.where(real, SAME_SIZE * boxes.sum(axis=1) - sizes, xp.inf), stable=True)]


class CountedBoxExamples(SeededExamples):
    """A part's boxes, and then those of other parts while any fit in `tokens`, each in a symmetry of its own.

    `group` is each token's part, or -1 for those left over. In a share `given` of the parts some boxes are `known`,
    and come before the others.
    """

    def __init__(self, shards: ShardReader, symmetries: int, tokens: int, given: float = 0.0) -> None:
        self._shards, self._symmetries, self._tokens, self._given = shards, symmetries, tokens, given
        # Kept for good, at about 600 bytes a part: the record that holds them is hundreds of times as large.
        self._boxes = functools.cache(lambda index: shards[index].boxes)

    def __len__(self) -> int:
        return len(self._shards)

    def load(self, index: int, random: np.random.Generator) -> Arrays:
        parts = self._packed(index, random)
        counts = self._shards.face_counts[parts]
        spare = self._tokens - counts.sum()
        moved = [largest_first(CUBE[random.integers(self._symmetries)].move_boxes(self._boxes(k))) for k in parts]
        known = [self._choose_known(count, random) for count in counts]
        orders = [np.argsort(~chosen, kind="stable") for chosen in known]
        moved, known = ([each[order] for each, order in zip(rows, orders, strict=True)] for rows in (moved, known))
        return {
            "boxes": np.concatenate([*moved, np.zeros((spare, 6))], dtype=np.float32),
            "group": np.append(np.arange(len(parts)).repeat(counts), [-1] * spare).astype(np.int32),
            "known": np.concatenate([*known, np.zeros(spare, bool)]),
        }

    def _packed(self, first: int, random: np.random.Generator) -> list[int]:
        """The number of faces is learned from the first alone, so the others lean to large, harder ones."""
        parts, counts = [first], self._shards.face_counts
        while True:
            offered = random.integers(len(counts), size=OFFERED)
            if not len(fitting := offered[counts[offered] <= self._tokens - counts[parts].sum()]):
                return parts
            parts.append(int(fitting[counts[fitting].argmax()]))

    def _choose_known(self, faces: int, random: np.random.Generator) -> Bool[np.ndarray, " faces"]:
        """Any number but none and all. Some users give a part's large faces and some its small ones, so it leans."""
        if not self._given or faces < 2 or random.random() >= self._given:
            return np.zeros(faces, bool)
        turns = random.random(faces) + KNOWN_LEAN * random.normal() * np.linspace(0, 1, faces)
        return turns.argsort().argsort() <= random.triangular(0, (faces - 1) / 2, faces - 1)
