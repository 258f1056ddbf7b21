"""A mesh's vertices and short edges, each put to the UDFs: do its faces really meet there?"""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.geometry.borders import Chains, join_segments, update_segments
from brdf_jax.geometry.mesh import Mesh
from brdf_jax.geometry.vectors import norm
from brdf_jax.mct.contact import Contacts
from brdf_jax.mct.pieces import find_pieces

SHORT = 4.0
"""In cells: a longer edge is never taken for a split vertex."""
MAX_SHORT_POINTS = 32
"""An edge with more winds about, and is not short though its ends and middle are close."""
MAX_VERTICES = 4096
"""A mesh with more is noise, not a part, and is left as it is."""


@dataclasses.dataclass(frozen=True)
class Survey:
    """Every vertex here has three edges and three faces, as marching triangles makes them."""

    mesh: Mesh
    udfs: Int[np.ndarray, " faces"]
    chains: Chains
    end_faces: Int[np.ndarray, "E 2"]
    """The third face at either end of each edge; -1 for a closed edge."""
    gaps: Float[np.ndarray, " V"]
    """In cells, how far each vertex's faces are from meeting."""
    short: Int[np.ndarray, " S"]
    """The edges that might be one vertex of four faces."""
    short_gaps: Float[np.ndarray, " S"]
    short_places: Float[np.ndarray, "S 3"]
    renumbered: Int[np.ndarray, " first_faces"]
    """What became of each face of the first survey."""
    contacts: Contacts

    @classmethod
    def of(cls, mesh: Mesh, udfs: Int[np.ndarray, " faces"], chains: Chains, contacts: Contacts) -> Self:
        triples = vertex_faces(chains)
        closed = chains.ends < 0
        sums = np.append(triples.sum(axis=1), 0)[chains.ends]
        end_faces = np.where(closed, -1, sums - chains.faces.sum(axis=1, keepdims=True))
        short = np.flatnonzero((end_faces[:, 0] != end_faces[:, 1]) & _is_short(mesh, chains))
        middles = chains.points[(chains.offsets[short] + chains.offsets[short + 1]) // 2]
        sets = np.concatenate([triples[:, [0, 1, 2, 2]], np.hstack([chains.faces[short], end_faces[short]])])
        places, gaps = contacts.meeting_points(mesh.points[np.concatenate([chains.corners, middles])], udfs[sets])
        count, same = len(triples), np.arange(len(udfs))
        return cls(mesh, udfs, chains, end_faces, gaps[:count], short, gaps[count:], places[count:], same, contacts)

    def repainted(self, mesh: Mesh, changed: Bool[np.ndarray, " P"], udfs: Int[np.ndarray, " faces"]) -> Self:
        """The survey of a mesh made from this one. Neighbours that share a UDF become one face; unused numbers go."""
        segments = update_segments(self.chains.segments, mesh, changed)
        pieces = find_pieces(segments[2:], udfs)
        used = np.zeros(len(pieces.udfs), bool)
        used[pieces.of_points[: len(self.udfs)]] = used[pieces.of_points[segments[2:]]] = True
        numbers = (np.cumsum(used) - 1)[pieces.of_points]
        segments[2:] = numbers[segments[2:]]
        chains = join_segments(segments.compress(segments[2] != segments[3], axis=1), len(mesh.points))
        survey = self.of(
            dataclasses.replace(mesh, labels=numbers[mesh.labels]), pieces.udfs[used], chains, self.contacts
        )
        return dataclasses.replace(survey, renumbered=numbers[self.renumbered])


def vertex_faces(chains: Chains) -> Int[np.ndarray, "V 3"]:
    ends = chains.ends.ravel()
    order = np.argsort(ends, kind="stable")[(ends < 0).sum() :]
    return np.sort(chains.faces[order >> 1].reshape(-1, 6), axis=1)[:, ::2]


def _is_short(mesh: Mesh, chains: Chains) -> Bool[np.ndarray, " E"]:
    first, last = chains.offsets[:-1], chains.offsets[1:] - 1
    start, middle, end = mesh.points[chains.points[np.stack([first, (first + last) // 2, last])]]
    span = norm(middle - start) + norm(end - middle)
    return (span < SHORT) & (last - first < MAX_SHORT_POINTS)
