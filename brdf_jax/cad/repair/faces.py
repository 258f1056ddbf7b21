"""The B-Rep faces of a mesh's solid: the file's groups, or else the regions between creases."""

import numpy as np
from jaxtyping import Int

from brdf_jax.cad.repair.surface import manifold_pairs
from brdf_jax.fields.part import Part
from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import Mesh, edge_ids, heights, unit_normals
from brdf_jax.geometry.vectors import dot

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
    pairs = manifold_pairs(edge_ids(shell.triangles)) // 3
    placed = heights(shell.points, shell.triangles) > max(sliver, SLIVER * np.ptp(shell.points, axis=0).max())
    one, other = unit_normals(shell.points[shell.triangles])[pairs.T]
    links = [pairs[placed[pairs].all(axis=1) & (dot(one, other) > np.cos(CREASE))]]
    # Each sliver joins one neighbour, so that it neither stands as a face nor bridges two.
    both_ways = np.concatenate([pairs, pairs[:, ::-1]])
    while len(reach := both_ways[~placed[both_ways[:, 0]] & placed[both_ways[:, 1]]]):
        links.append(reach[np.unique(reach[:, 0], return_index=True)[1]])
        placed[reach[:, 0]] = True
    return components(len(shell.triangles), np.concatenate(links))
