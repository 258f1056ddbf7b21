"""The cube's 48 symmetries, applied to grids and boxes alike.

They are ordered so that the first 4 turn about z, the first 8 keep the z axis, and the first 24 do not mirror.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Real


class Symmetry(NamedTuple):
    """New axis i is `signs[i]` times old axis `axes[i]`."""

    axes: tuple[int, ...]
    signs: tuple[int, ...]

    @property
    def matrix(self) -> Float[np.ndarray, "3 3"]:
        return np.eye(3)[list(self.axes)] * np.array(self.signs)[:, None]

    def move_grid(self, grids: Real[np.ndarray, "*n r r r"]) -> Real[np.ndarray, "*n r r r"]:
        turned = np.moveaxis(grids, [axis - 3 for axis in self.axes], [-3, -2, -1])
        return turned[..., :: self.signs[0], :: self.signs[1], :: self.signs[2]]

    def move_points(self, points: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n 3"]:
        return points[..., self.axes] * np.array(self.signs, points.dtype)

    def move_boxes(self, boxes: Float[np.ndarray, "faces 6"]) -> Float[np.ndarray, "faces 6"]:
        return np.sort(self.move_points(boxes.reshape(-1, 2, 3)), axis=1).reshape(-1, 6)


CUBE = sorted(
    itertools.starmap(
        Symmetry, itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3))
    ),
    key=lambda symmetry: (np.linalg.det(symmetry.matrix) < 0, symmetry.axes[2] != 2, symmetry.signs[2] < 0),
)
