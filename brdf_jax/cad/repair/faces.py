"""The B-Rep faces of a mesh's solid: the file's groups, or else the regions between creases."""

import numpy as np
from jaxtyping import Int

from brdf_jax.cad.repair.surface import manifold_pairs
from brdf_jax.fields.part import Part
from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import Mesh, edge_ids, half_edges, heights, unit_normals
from brdf_jax.geometry.vectors import dot, norm

CREASE = np.radians(25)
"""Without groups, a fold sharper than this is an edge: a 30° chamfer is a face, and a 16-sided cylinder is smooth."""
SLIVER = 2e-6
"""A triangle this narrow, as a share of the size, has no normal that float32 can vouch for."""


def with_faces(shells: list[Mesh], sliver: float = 0.0) -> Part:
    """One solid. A shell's faces are its groups if it has several; one group only names the body.

    Triangles narrower than `sliver`, in millimetres, make no face of their own.
    """
    points: list[np.ndarray] = []
    triangles: list[np.ndarray] = []
    labels: list[np.ndarray] = []
    first_point = first_face = 0
    for shell in shells:
        faces = np.unique(shell.labels, return_inverse=True)[1]
        points.append(shell.points)
        triangles.append(shell.triangles + first_point)
        labels.append((faces if faces.any() else _smooth_patches(shell, sliver)) + first_face)
        first_point, first_face = first_point + len(shell.points), labels[-1].max() + 1
    return Part(np.concatenate(points), np.concatenate(triangles), np.concatenate(labels))


def _smooth_patches(shell: Mesh, sliver: float) -> Int[np.ndarray, " T"]:
    sides = manifold_pairs(edge_ids(shell.triangles))
    start, end = shell.points[half_edges(shell.triangles)[sides[:, 0]].T]
    pairs = sides[np.argsort(-norm(end - start), kind="stable")] // 3
    placed = heights(shell.points, shell.triangles) > max(sliver, SLIVER * np.ptp(shell.points, axis=0).max())
    normals = unit_normals(shell.points[shell.triangles])
    # A sliver takes the normal across its longest side, so it neither is a face, nor parts one, nor bridges a crease.
    both_ways = np.stack([pairs, pairs[:, ::-1]], axis=1).reshape(-1, 2)
    while len(reach := both_ways[~placed[both_ways[:, 0]] & placed[both_ways[:, 1]]]):
        slivers, neighbours = reach[np.unique(reach[:, 0], return_index=True)[1]].T
        normals[slivers], placed[slivers] = normals[neighbours], True
    return components(len(shell.triangles), pairs[dot(*normals[pairs.T]) > np.cos(CREASE)])
