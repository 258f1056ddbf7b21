"""The borders between the faces of a labelled mesh, as chains of points."""

import dataclasses

import numpy as np
from jaxtyping import Int

from brdf_jax.geometry.mesh import Mesh, half_edges, pair_keys


@dataclasses.dataclass(frozen=True)
class Chains:
    """One chain for each B-Rep edge. A closed chain repeats its first point at its end."""

    points: Int[np.ndarray, " n"]
    """All the chains, one after another."""
    offsets: Int[np.ndarray, " bounds"]
    """Where each chain starts in `points`, and lastly where they all end."""
    faces: Int[np.ndarray, "E 2"]
    """On the left and on the right, seen from outside."""
    corners: Int[np.ndarray, " V"]
    """The point of each vertex."""
    ends: Int[np.ndarray, "E 2"]
    """The vertices where each chain starts and ends, or -1."""

    def __len__(self) -> int:
        return len(self.faces)

    def __getitem__(self, edge: int) -> Int[np.ndarray, " k"]:
        return self.points[self.offsets[edge] : self.offsets[edge + 1]]

    def owners(self) -> Int[np.ndarray, " n"]:
        """The chain of each entry of `points`."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))


def find_chains(mesh: Mesh) -> Chains:
    """`mesh` may be a patch of a closed mesh, if it holds every triangle that touches a border."""
    starts, ends, faces = segments(mesh)
    is_corner = np.bincount(np.concatenate([starts, ends]), minlength=len(mesh.points)) > 2
    leaving = np.full(len(mesh.points), -1)
    leaving[starts] = np.arange(len(starts))
    order, breaks = _follow(np.where(is_corner[ends], -1, leaving[ends]), np.flatnonzero(is_corner[starts]))

    points = np.insert(starts[order], breaks[1:], ends[order[breaks[1:] - 1]])
    offsets = breaks + np.arange(len(breaks))
    corners = np.flatnonzero(is_corner)
    tips = np.stack([points[offsets[:-1]], points[offsets[1:] - 1]], axis=1)
    vertices = np.where(is_corner[tips], np.searchsorted(corners, tips), -1)
    return Chains(points, offsets, faces[order[breaks[:-1]]], corners, vertices)


def segments(mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, end and two faces of each mesh edge on a border. The face with the lower number is on its left."""
    on_border, (a, b) = mesh.on_border(), half_edges(mesh.triangles).T
    candidates = np.flatnonzero(on_border[a] & on_border[b])
    keys = pair_keys(a[candidates], b[candidates])
    order = np.argsort(keys)
    paired = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = candidates[order[paired]], candidates[order[paired + 1]]
    first, second = mesh.labels[one // 3], mesh.labels[other // 3]
    border = first != second
    left = np.where(first < second, one, other)[border]
    return a[left], b[left], np.stack([np.minimum(first, second)[border], np.maximum(first, second)[border]], axis=1)


def _follow(successors: np.ndarray, heads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The segments in order along the chains, and where each chain begins. What the heads leave is closed chains."""
    following, order, breaks = successors.tolist(), [], [0]
    for segment in heads.tolist():
        while segment >= 0:
            order.append(segment)
            segment = following[segment]
        breaks.append(len(order))
    opened, rings = np.array(order, np.intp), []
    left = dict.fromkeys(np.delete(np.arange(len(following)), opened).tolist())
    for segment in list(left):
        if segment in left:
            while segment in left:
                del left[segment]
                rings.append(segment)
                segment = following[segment]
            breaks.append(len(order) + len(rings))
    return np.concatenate([opened, np.array(rings, np.intp)]), np.array(breaks)
