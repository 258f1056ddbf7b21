"""Laplacian smoothing within faces (paper, section A.4)."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from brdf_jax.geometry.mesh import Triangles, half_edges

STEPS, RATE = 6, 0.8
"""Each step moves a point this share of the way to its neighbours' mean. At 1 a zigzag would flip, and not fade."""


def averaging(triangles: Triangles) -> sparse.csr_array:
    """The matrix that takes values at a closed mesh's points to their means over each point's neighbours."""
    a, b = half_edges(triangles).T
    return sparse.csr_array((1 / np.bincount(a)[a], (a, b)))


class Laplacian:
    """Moves each free point towards the mean of its neighbours. With the borders held, no face pulls at another."""

    def __init__(self, triangles: Int[np.ndarray, "T 3"], free: Bool[np.ndarray, " P"]) -> None:
        a, b = half_edges(triangles).T
        self._rates = RATE * free[:, None]
        weights = (RATE * free / np.bincount(a, minlength=len(free)))[a]
        self._pull = sparse.coo_array((weights, (a, b)), shape=(len(free), len(free))).tocsr()

    def relax(self, values: Float[np.ndarray, "P 3"]) -> Float[np.ndarray, "P 3"]:
        """Evens out the triangles and unfolds them, but shrinks curved faces."""
        for _ in range(STEPS):
            values = (1 - self._rates) * values + self._pull @ values
        return values

    def unshrink(self, before: Float[np.ndarray, "P 3"], relaxed: Float[np.ndarray, "P 3"]) -> Float[np.ndarray, "P 3"]:
        """Adds back the smooth part of what `relax` took, which is shape and not noise."""
        return relaxed + self.relax(before - relaxed)
