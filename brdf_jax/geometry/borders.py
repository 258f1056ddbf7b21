"""The borders between the faces of a labelled mesh, as chains of points."""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Int

from brdf_jax.geometry.mesh import Mesh, any_corner, half_edges, pair_keys

Segments = Int[np.ndarray, "4 _segments"]
"""The mesh edges on borders. The rows are their starts, their ends, and the faces on their left and right."""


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
    segments: Segments
    """What the chains were joined from."""

    def __len__(self) -> int:
        return len(self.faces)

    def __getitem__(self, edge: int) -> Int[np.ndarray, " k"]:
        return self.points[self.offsets[edge] : self.offsets[edge + 1]]

    def owners(self) -> Int[np.ndarray, " n"]:
        """The chain of each entry of `points`."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def renumbered(self, numbers: Int[np.ndarray, " P"]) -> Self:
        """With `numbers[k]` in place of each point k."""
        segments = np.vstack([numbers[self.segments[:2]], self.segments[2:]])
        return dataclasses.replace(self, points=numbers[self.points], corners=numbers[self.corners], segments=segments)


def find_chains(mesh: Mesh) -> Chains:
    """`mesh` may be a patch of a closed mesh, if it holds every triangle that touches a border."""
    return join_segments(find_segments(mesh), len(mesh.points))


def find_segments(mesh: Mesh) -> Segments:
    """The mesh edges whose two triangles differ in label, in the order of their ends' numbers."""
    on_border, (a, b) = mesh.on_border(), half_edges(mesh.triangles).T
    candidates = np.flatnonzero(on_border[a] & on_border[b])
    keys = pair_keys(a[candidates], b[candidates])
    order = np.argsort(keys)
    paired = np.flatnonzero(np.diff(keys[order]) == 0)
    one, other = candidates[order[paired]], candidates[order[paired + 1]]
    segments = np.stack([a[one], b[one], mesh.labels[one // 3], mesh.labels[other // 3]])
    return segments.compress(segments[2] != segments[3], axis=1)


def update_segments(before: Segments, mesh: Mesh, changed: Bool[np.ndarray, " P"]) -> Segments:
    """`find_segments(mesh)`, given those from `before` an edit that altered only mesh edges at `changed` points."""
    near = np.flatnonzero(any_corner(changed, mesh.triangles))
    found = find_segments(Mesh(mesh.points, mesh.triangles[near], mesh.labels[near]))
    kept = before.compress(~(changed[before[0]] | changed[before[1]]), axis=1)
    segments = np.hstack([kept, found.compress(changed[found[0]] | changed[found[1]], axis=1)])
    return segments.take(np.argsort(pair_keys(*segments[:2]), kind="stable"), axis=1)


def join_segments(segments: Segments, num_points: int) -> Chains:
    """Each chain runs so that the face with the lower number is on its left."""
    starts, ends = np.where(segments[2] < segments[3], segments[:2], segments[1::-1])
    is_corner = np.bincount(segments[:2].ravel(), minlength=num_points) > 2
    arriving = np.full(num_points, -1)
    arriving[ends] = np.arange(len(ends))
    firsts, owners, places = _rank(np.where(is_corner[starts], -1, arriving[starts]))

    offsets = np.append(0, np.cumsum(np.bincount(owners) + 1))
    points = np.empty(offsets[-1], np.intp)
    points[offsets[:-1]], points[offsets[owners] + places + 1] = starts[firsts], ends
    corners = np.flatnonzero(is_corner)
    tips = np.stack([starts[firsts], points[offsets[1:] - 1]], axis=1)
    vertices = np.where(is_corner[tips], np.searchsorted(corners, tips), -1)
    return Chains(points, offsets, np.sort(segments[2:, firsts].T), corners, vertices, segments)


def _rank(previous: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List ranking by pointer jumping: each chain's first segment, and each segment's chain and place in it.

    Open chains come first, and start where `previous` is -1. A closed chain starts at its lowest segment.
    """
    own, is_head = np.arange(len(previous)), previous < 0
    # The high bits name the best start seen so far, and the low bits count the steps from it.
    keys, back, span = (own - len(own) * is_head) << 32, np.where(is_head, own, previous), 1
    while ((offered := keys[back] + span) < keys).any():
        keys, back, span = np.minimum(keys, offered), back[back], 2 * span
    places = keys & 0xFFFFFFFF
    firsts = np.flatnonzero(places == 0)
    firsts = firsts[np.argsort(keys[firsts])]
    numbers = np.empty_like(own)
    numbers[firsts] = np.arange(len(firsts))
    return firsts, numbers[keys >> 32], places
