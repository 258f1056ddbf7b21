"""The connected pieces of each label. Each becomes a face, so a label in two pieces is two faces."""

import dataclasses

import numpy as np
from jaxtyping import Int

from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import half_edges


@dataclasses.dataclass(frozen=True)
class Pieces:
    of_points: Int[np.ndarray, " P"]
    udfs: Int[np.ndarray, " pieces"]
    """In rising order."""

    @property
    def labels(self) -> Int[np.ndarray, " P"]:
        return self.udfs[self.of_points]


def mesh_edges(triangles: Int[np.ndarray, "T 3"]) -> Int[np.ndarray, "2 3*T/2"]:
    """The ends of each edge of a closed mesh, once."""
    a, b = half_edges(triangles).T
    rising = np.flatnonzero(a < b)
    return np.stack([a[rising], b[rising]])


def find_pieces(edges: Int[np.ndarray, "2 n"], labels: Int[np.ndarray, " P"]) -> Pieces:
    a, b = edges
    pieces = components(len(labels), edges.compress(labels[a] == labels[b], axis=1).T)
    udfs = np.empty(pieces.max() + 1, np.intp)
    udfs[pieces] = labels
    order = np.argsort(udfs, kind="stable")
    return Pieces(np.argsort(order)[pieces], udfs[order])
