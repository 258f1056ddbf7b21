"""A key that equal shapes share: their topology and their quantised geometry (paper, section 5)."""

import hashlib

import numpy as np

from brdf_jax.fields.frame import face_boxes, grid_points
from brdf_jax.fields.part import Part
from brdf_jax.geometry.mesh import area_vectors, edge_ids

LEVELS = 32
"""Steps in one grid unit: 6 bits across the grid, so about a cell at 64³."""
OFFSET = 0.5137
"""Not quite a half, so that round dimensions do not fall on a boundary between levels."""
ROUNDS = 2
"""Of Weisfeiler-Lehman hashing: each face's name takes in its neighbours', and theirs."""


def shape_key(part: Part) -> str:
    """Position, size, the order of faces and the triangulation do not change it; turning the part does.

    Each face is named by its box, centroid and area, and then again by its neighbours' names (Weisfeiler-Lehman).
    """
    names = [row.tobytes() for row in np.floor(_measurements(part) * LEVELS + OFFSET).astype("<i2")]
    neighbours = _neighbours(part)
    for _ in range(ROUNDS):
        names = [_digest([name, *sorted(names[n] for n in near)]) for name, near in zip(names, neighbours, strict=True)]
    return _digest(sorted(names)).hex()


def _measurements(part: Part) -> np.ndarray:
    corners = grid_points(part)[part.triangles]
    areas = np.linalg.norm(area_vectors(corners), axis=1) / 2
    totals = np.bincount(part.labels, areas)
    centroids = [np.bincount(part.labels, areas * middle) / totals.clip(1e-30) for middle in corners.mean(axis=1).T]
    return np.column_stack([face_boxes(part), *centroids, np.sqrt(totals)])


def _neighbours(part: Part) -> list[set[int]]:
    edges, faces = edge_ids(part.triangles), np.repeat(part.labels, 3)
    order = np.argsort(edges, kind="stable")
    edges, faces = edges[order], faces[order]
    neighbours: list[set[int]] = [set() for _ in range(part.num_faces)]
    for step in range(1, np.bincount(edges).max()):  # More than one only where the solid touches itself.
        meet = (edges[step:] == edges[:-step]) & (faces[step:] != faces[:-step])
        for one, other in set(zip(faces[step:][meet].tolist(), faces[:-step][meet].tolist(), strict=True)):
            neighbours[one].add(other)
            neighbours[other].add(one)
    return neighbours


def _digest(pieces: list[bytes]) -> bytes:
    return hashlib.blake2b(b"".join(pieces), digest_size=16).digest()
