"""The nodes round a point: a ball of them, within the reach of the truncation at 64³."""

import itertools

import numpy as np
from jaxtyping import Float, Int

WIDTH, RADIUS = 6, 3.3
"""In nodes and in cells. Nodes farther out hold only the truncation, which is 3.15 cells at 64³."""
_BOX = np.array(list(itertools.product(range(WIDTH), repeat=3)))
_STEPS = _BOX[np.linalg.norm(_BOX - (WIDTH - 1) / 2, axis=1) < RADIUS]
OFFSETS = _STEPS - (WIDTH - 1) / 2
"""From the centre of a cell to each node."""


def strides_of(resolution: int) -> Int[np.ndarray, "3"]:
    """How far a step along x, y or z moves a node's flat index."""
    return np.array([resolution**2, resolution, 1])


def stencil_at(
    points: Float[np.ndarray, "n 3"], resolution: int
) -> tuple[Float[np.ndarray, "n 3"], Int[np.ndarray, "n nodes"]]:
    """The centre of each point's cell, moved in from the grid's border if need be, and its nodes' flat indices."""
    corners = (np.floor(points).astype(np.intp) - (WIDTH // 2 - 1)).clip(0, resolution - WIDTH)
    strides = strides_of(resolution)
    return corners + (WIDTH - 1) / 2, (corners @ strides)[:, None] + _STEPS @ strides
