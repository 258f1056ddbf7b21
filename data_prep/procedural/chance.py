"""Random choices in a designer's terms. Lengths are in units of which a body's longest side has `SIZE`."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")
SIZE = 100.0
WALL = 5.0
"""The thinnest wall or gap that is drawn on purpose."""


class Unfit(Exception):
    """What was drawn does not fit; draw again."""


class Chance:
    def __init__(self, seed: int, index: int) -> None:
        self._random = np.random.default_rng([seed, index])
        self.curves = self.slopes = True
        """Whether this part may have curved faces, and planes that are not square to the axes."""

    def rounds(self) -> bool:
        """Whether a corner gets a fillet rather than a chamfer."""
        return self.weighted({True: 2 * self.curves, False: self.slopes})

    def happens(self, probability: float) -> bool:
        return self._random.random() < probability

    def pick(self, options: Sequence[T], weights: Sequence[float] | np.ndarray | None = None) -> T:
        if not len(options) or (weights is not None and not np.any(weights)):
            raise Unfit
        shares = None if weights is None else np.divide(weights, np.sum(weights))
        return options[self._random.choice(len(options), p=shares)]

    def weighted(self, weights: Mapping[T, float]) -> T:
        return self.pick(list(weights), list(weights.values()))

    def between(self, low: float, high: float) -> float:
        """A whole length where there is one, since designers pick round numbers and so faces line up."""
        if low > high:
            raise Unfit
        return float(np.clip(np.round(self._random.uniform(low, high)), low, high))

    def mostly_small(self, low: float, high: float) -> float:
        """Like `between`, but evenly spread in the logarithm."""
        if low > high:
            raise Unfit
        return float(np.clip(np.round(low * (high / low) ** self._random.random()), low, high))
