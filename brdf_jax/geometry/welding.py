"""Loose triangles into a mesh with shared points, and whether that mesh is closed."""

import dataclasses
import itertools
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Int
from scipy.spatial import KDTree

from brdf_jax.geometry.components import components, distinct
from brdf_jax.geometry.mesh import Mesh, Triangles, edge_ids, half_edges
from brdf_jax.geometry.vectors import Points

M = TypeVar("M", bound=Mesh)
MOST_T_JUNCTIONS = 20_000
"""With more points on open edges than this, a mesh is not nearly closed."""


def unmatched(triangles: Triangles) -> Bool[np.ndarray, " half_edges"]:
    """Half-edges of edges that are not walked equally often both ways. A closed mesh has none."""
    edges, (start, end) = edge_ids(triangles), half_edges(triangles).T
    return np.bincount(edges, np.sign(end - start))[edges] != 0


def is_closed(triangles: Triangles) -> bool:
    return not unmatched(triangles).any()


def weld(mesh: M, gap: float, among: Int[np.ndarray, " some"] | None = None) -> M:
    """Joins points within `gap`, and drops the triangles that collapse and the points and faces left unused."""
    among = np.arange(len(mesh.points)) if among is None else among
    triangles = welded_indices(mesh.points, gap, among)[mesh.triangles]
    return subset(dataclasses.replace(mesh, triangles=triangles), is_proper(triangles))


def welded_indices(points: Points, gap: float, among: Int[np.ndarray, " some"]) -> Int[np.ndarray, " points"]:
    """For each point, the first of those `among` that are joined to it by steps of at most `gap`, or else itself."""
    # Exact copies first: a point that a thousand triangles repeat would give half a million pairs.
    places, first, copy_of = np.unique(points[among], axis=0, return_index=True, return_inverse=True)
    near = first[KDTree(places).query_pairs(gap, output_type="ndarray")]
    group = components(len(points), np.concatenate([among[near], np.stack([among, among[first[copy_of]]], axis=1)]))
    return np.unique(group, return_index=True)[1][group]


def is_proper(triangles: Triangles) -> Bool[np.ndarray, " T"]:
    """Whether each triangle has three different points."""
    return (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)


def close_cracks(mesh: M, gaps: tuple[float, ...]) -> M | None:
    """Joins open edges across ever wider gaps (shares of the size). None if the mesh stays open."""
    size = np.ptp(mesh.points, axis=0).max()
    for gap in gaps:
        for mend in (weld, split_t_junctions):
            rim = distinct(half_edges(mesh.triangles)[unmatched(mesh.triangles)])
            if not len(rim):
                return mesh if len(mesh.triangles) else None
            mesh = mend(mesh, gap * size, rim)
    return mesh if is_closed(mesh.triangles) else None


def split_t_junctions(
    mesh: M, gap: float, among: Int[np.ndarray, " some"], sides: Bool[np.ndarray, " half_edges"] | None = None
) -> M:
    """Splits the `sides`, by default the open ones, at the points `among` that lie along them."""
    if len(among) > MOST_T_JUNCTIONS:
        return mesh
    tree, triangles, labels = KDTree(mesh.points[among]), mesh.triangles.tolist(), mesh.labels.tolist()
    holder: dict[tuple[int, int, int], int] = {}  # Where a side has gone, once its triangle is split.
    for number in np.flatnonzero(unmatched(mesh.triangles) if sides is None else sides):
        origin, side = divmod(int(number), 3)
        a, b = mesh.triangles[origin, [side, (side + 1) % 3]].tolist()
        way = mesh.points[b] - mesh.points[a]
        length = np.linalg.norm(way)
        near = among[tree.query_ball_point(mesh.points[a] + way / 2, length / 2)]
        offsets = mesh.points[near] - mesh.points[a]
        along = offsets @ way / max(length, gap)
        on_it = (np.linalg.norm(np.cross(offsets, way), axis=1) < gap * length) & (
            abs(along - length / 2) < length / 2 - gap
        )
        t = holder.get((origin, a, b), origin)
        (apex,) = set(triangles[t]) - {a, b}
        if not on_it.any() or apex in near[on_it]:
            continue
        chain = [a, *near[on_it][np.argsort(along[on_it])].tolist(), b]
        triangles[t], *others = ([start, end, apex] for start, end in itertools.pairwise(chain))
        triangles += others
        labels += [labels[t]] * len(others)
        holder[origin, b, apex], holder[origin, apex, a] = len(triangles) - 1, t
    return dataclasses.replace(mesh, triangles=np.array(triangles), labels=np.array(labels))


def subset(mesh: M, chosen: np.ndarray) -> M:
    """The chosen triangles, with their points and faces numbered afresh."""
    used, triangles = np.unique(mesh.triangles[chosen], return_inverse=True)
    labels = np.unique(mesh.labels[chosen], return_inverse=True)[1]
    return dataclasses.replace(mesh, points=mesh.points[used], triangles=triangles.reshape(-1, 3), labels=labels)
