"""Edges along which a closed mesh touches itself, so that more than two triangles meet there."""

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.geometry.components import components, sum_by
from brdf_jax.geometry.mesh import Mesh, edge_ids, half_edges, normals, twins
from brdf_jax.geometry.vectors import cross, dot, norm, reject, unit
from brdf_jax.geometry.welding import split_t_junctions

ROUNDING = 1e-10
"""As a share of the largest coordinate: how far a computed midpoint may be from its edge."""


def round_edges(
    mesh: Mesh, edges: Int[np.ndarray, " half_edges"]
) -> tuple[Int[np.ndarray, " half_edges"], Float[np.ndarray, " half_edges"]]:
    """For each half-edge, the next about its edge, and the width of the wedge between their triangles.

    They go anticlockwise about the way from the edge's lower point number to its higher. `edges` is from `edge_ids`.
    """
    low, high = mesh.points[np.sort(half_edges(mesh.triangles), axis=1).T]
    axes = unit(high - low)
    arms = reject(mesh.points[np.roll(mesh.triangles, 1, axis=1).ravel()] - low, axes)
    reference = arms[np.unique(edges, return_index=True)[1][edges]]
    angles = np.arctan2(dot(cross(reference, arms), axes), dot(reference, arms))
    order, following = np.lexsort([angles, edges]), np.empty_like(edges)
    in_order = edges[order]
    is_last = np.append(in_order[1:] != in_order[:-1], True)
    following[order] = order[np.where(is_last, np.searchsorted(in_order, in_order), np.arange(len(order)) + 1)]
    return following, (angles[following] - angles) % (2 * np.pi) * np.minimum(norm(arms), norm(arms[following]))


def unpinched(mesh: Mesh, gap: float) -> Mesh:
    """With the wedges of material at each such edge drawn back from it by `gap`. If there is none, `mesh` itself."""
    if not _is_pinched(mesh).any():
        return mesh
    parted, moves = _parted(mesh)
    if (still := _is_pinched(parted)).any():  # The wedges are joined at both ends, so they part in the middle.
        parted, moves = _parted(_with_midpoints(mesh, still))
    return Mesh(parted.points - gap * moves, parted.triangles, parted.labels)


def _is_pinched(mesh: Mesh) -> Bool[np.ndarray, " half_edges"]:
    edges = edge_ids(mesh.triangles)
    return np.bincount(edges)[edges] > 2


def _parted(mesh: Mesh) -> tuple[Mesh, Float[np.ndarray, "points 3"]]:
    """With a point for each fan of triangles, and the outward direction of those that now share their place."""
    (starts, ends), following = half_edges(mesh.triangles).T, round_edges(mesh, edge_ids(mesh.triangles))[0]
    # The material lies anticlockwise of a half-edge that runs down.
    sides = np.flatnonzero(starts > ends)
    if (starts[following[sides]] > ends[following[sides]]).any():  # Two triangles lie on each other, in no order.
        following = twins(mesh.triangles)
    one, other = np.append(sides, following[sides]), np.append(following[sides], sides)
    fans = components(len(starts), np.stack([one, other - other % 3 + (other + 1) % 3], axis=1))
    origins = starts[np.unique(fans, return_index=True)[1]]
    ways = unit(mesh.points[ends] - mesh.points[starts])
    angles = np.arccos(-dot(ways, np.roll(ways.reshape(-1, 3, 3), 1, axis=1).reshape(-1, 3)).clip(-1, 1))
    outward = sum_by(fans, unit(normals(mesh.points, mesh.triangles)).repeat(3, axis=0) * angles[:, None], len(origins))
    is_shared = np.bincount(origins)[origins] > 1
    return Mesh(mesh.points[origins], fans.reshape(-1, 3), mesh.labels), unit(outward) * is_shared[:, None]


def _with_midpoints(mesh: Mesh, chosen: Bool[np.ndarray, " half_edges"]) -> Mesh:
    """With the edges of the chosen half-edges halved."""
    ends = np.unique(np.sort(half_edges(mesh.triangles)[chosen], axis=1), axis=0)
    points = np.concatenate([mesh.points, mesh.points[ends].mean(axis=1)])
    added = np.arange(len(mesh.points), len(points))
    return split_t_junctions(Mesh(points, mesh.triangles, mesh.labels), ROUNDING * np.abs(points).max(), added, chosen)
