"""Loose triangles into a surface: shared points, each triangle once, and no cracks."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Int
from scipy.spatial import KDTree

from brdf_jax.cad.repair.log import Log, Repair
from brdf_jax.cad.repair.surface import Surface
from brdf_jax.geometry.components import distinct
from brdf_jax.geometry.mesh import Mesh, half_edges, heights
from brdf_jax.geometry.welding import is_proper, split_t_junctions, welded_indices

CRACKS = (1e-7, 1e-6, 1e-5, 1e-4)
"""Shares of the size. Narrow gaps are closed first, so that a wide one joins no more than it must."""


def row_ids(rows: np.ndarray) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " rows"]]:
    """The first of each distinct row, and each row's number among those: `np.unique(axis=0)`, but much faster."""
    order = np.lexsort(rows.T)
    is_new = np.concatenate([[True], (rows[order[1:]] != rows[order[:-1]]).any(axis=1)])[: len(rows)]
    ids = np.empty(len(rows), int)
    ids[order] = is_new.cumsum() - 1
    return order[is_new], ids


def with_shared_points(mesh: Mesh) -> Mesh:
    """Points in exactly the same place become one. Every triangle is kept."""
    first, ids = row_ids(mesh.points)
    return Mesh(mesh.points, first[ids][mesh.triangles], mesh.labels).compact()


def stitch(surface: Surface, tolerance: float, log: Log) -> Surface:
    """`surface` has shared points. The result is oriented within each patch."""
    surface = _without_copies(surface, log)
    if (surface.valence != 2).any():
        # Within a sound surface a flat triangle does no harm, and may be what closes a T-junction.
        is_stray = (surface.valence != 2).reshape(-1, 3).any(axis=1)
        is_stray &= heights(surface.points, surface.triangles) <= tolerance
        log.add(Repair.FLAT, surface.centres[is_stray])
        surface = surface.take(~is_stray)
    surface = _without_cracks(_with_rims_attached(surface, tolerance, log), log)
    if len(rim := _rim_points(surface)):  # A rim may also run along a closed shell that has more points there.
        beside = distinct(surface.triangles[np.isin(surface.triangles, rim).any(axis=1)])
        surface = _split(surface, surface.valence == 1, beside, tolerance, log).oriented()
    return surface


def without_slivers(mesh: Mesh, width: float) -> Mesh:
    """Cuts the triangles up to `width` wide out of a closed mesh, and closes the cracks. Unchanged if that fails.

    A union leaves such steps where faces were flush but for rounding.
    """
    is_wide = heights(mesh.points, mesh.triangles) > width
    if is_wide.all() or not is_wide.any():
        return mesh
    mended = _without_cracks(Surface.of(mesh).take(is_wide), Log())
    if (mended.valence != 2).any() or (mended.copies != 1).any():
        return mesh
    return mended.piece(np.arange(len(mended.triangles)))


def _with_rims_attached(surface: Surface, tolerance: float, log: Log) -> Surface:
    """Moves each point of a rim to a point on no rim that differs only by rounding, as at a shared inner wall."""
    rim = _rim_points(surface)
    if not len(rim) or not len(inner := np.setdiff1d(surface.triangles, rim)):
        return surface
    distances, nearest = KDTree(surface.points[inner]).query(surface.points[rim], distance_upper_bound=tolerance)
    is_near = np.isfinite(distances)
    targets = np.arange(len(surface.points))
    targets[rim[is_near]] = inner[nearest[is_near]]
    return _without_copies(dataclasses.replace(surface, triangles=targets[surface.triangles]), log)


def _without_cracks(surface: Surface, log: Log) -> Surface:
    """Welds the points of rims across ever wider gaps, and splits rims at the points that lie along them."""
    size = np.ptp(surface.points, axis=0).max()
    for gap in CRACKS:
        if not len(rim := _rim_points(surface)):
            break
        targets = welded_indices(surface.points, gap * size, rim)
        if (moved := targets != np.arange(len(targets))).any():
            if gap > CRACKS[0]:  # Less is only rounding.
                log.add(Repair.CRACK, surface.points[moved])
            surface = _without_copies(dataclasses.replace(surface, triangles=targets[surface.triangles]), log)
        surface = _without_t_junctions(surface.oriented(), gap * size, log)
    return surface.oriented()


def _rim_points(surface: Surface) -> Int[np.ndarray, " some"]:
    return distinct(half_edges(surface.triangles)[surface.valence == 1])


def _without_t_junctions(surface: Surface, gap: float, log: Log) -> Surface:
    if not len(rim := _rim_points(surface)):
        return surface
    # Beside an inner wall, the long side of a T-junction has two triangles, and so is on no rim itself.
    sides = np.logical_and(*np.isin(half_edges(surface.triangles), rim).T)
    return _split(surface, sides, rim, gap, log)


def _split(
    surface: Surface, sides: Bool[np.ndarray, " half_edges"], among: Int[np.ndarray, " some"], gap: float, log: Log
) -> Surface:
    count = len(surface.triangles)
    split = split_t_junctions(Mesh(surface.points, surface.triangles, np.arange(count)), gap, among, sides)
    if len(split.triangles) == count:
        return surface
    log.add(Repair.CRACK, surface.points[split.triangles[count:, 0]])
    return _without_copies(surface.take(split.labels, split.triangles), log)


def _without_copies(surface: Surface, log: Log) -> Surface:
    """Each triangle once, as the file first gave it, and none that repeats a point."""
    if not (proper := is_proper(surface.triangles)).all():
        log.add(Repair.FLAT, surface.centres[~proper])
        surface = surface.take(proper)
    first, ids = row_ids(np.sort(surface.triangles, axis=1))
    if len(first) == len(ids):
        return surface
    order = np.argsort(surface.triangles, axis=1)
    turn = np.where((order[:, 1] - order[:, 0]) % 3 == 1, 1, -1)
    along = turn * turn[first[ids]]
    kept = np.sort(first)
    # Reversed copies are logged later, when it is known whether they are the two sides of an inner wall.
    is_repeat = np.ones(len(ids), bool)
    is_repeat[row_ids(np.stack([ids, along], axis=1))[0]] = False
    log.add(Repair.REPEATED, surface.centres[is_repeat])
    is_two_sided = np.bincount(ids, along < 0) > 0
    copies = np.where(is_two_sided, 0, np.bincount(ids, along * surface.copies).astype(int))
    facing = np.sign(surface.facing[first]) * np.bincount(ids, (along > 0) * np.abs(surface.facing)).astype(int)
    return dataclasses.replace(surface.take(kept), copies=copies[ids[kept]], facing=facing[ids[kept]])
