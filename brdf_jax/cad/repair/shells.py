"""A surface as closed shells, and the open sheets that are left over."""

import collections
import dataclasses

import numpy as np
from jaxtyping import Bool, Int

from brdf_jax.cad.repair.cells import cell_boundaries
from brdf_jax.cad.repair.log import Log, Repair
from brdf_jax.cad.repair.surface import Surface, members
from brdf_jax.geometry.mesh import half_edges
from brdf_jax.geometry.welding import is_closed

SAME_AREA = 1e-3
"""Two triangulations of one wall differ in area by less than this share."""


def find_shells(surface: Surface, tolerance: float, log: Log) -> tuple[list[Surface], list[Surface]]:
    """The shells, turned outward, and the sheets. `surface` is oriented within each patch.

    Patches that are closed, or have a rim, are peeled off one layer after another. That parts bodies that share an
    edge, and fins from what they stand on, without any geometry. Only what then remains is divided into cells.
    """
    shells: list[Surface] = []
    sheets: list[Surface] = []
    while len(surface.triangles):
        borders = _border_hashes(surface)
        has_rim = np.bincount(surface.patches, (surface.valence == 1).reshape(-1, 3).any(axis=1)) > 0
        is_peeled = (has_rim | (borders == 0))[surface.patches]
        if is_peeled.any():
            peeled = np.flatnonzero(is_peeled)
            if len(open_ones := peeled[has_rim[surface.patches[peeled]]]):
                sheets.append(surface.piece(open_ones))
            closed = np.setdiff1d(peeled, open_ones, assume_unique=True)
            shells += [surface.piece(closed[own]) for own in members(surface.patches[closed])]
            surface = surface.take(~is_peeled).oriented()
        elif (thinned := _without_coincident_patches(surface, borders, tolerance, log)) is not surface:
            surface = thinned.oriented()
        else:
            for own in members(surface.connected()):
                closed_ones, rest = _untangle(surface.piece(own), tolerance, log)
                shells, sheets = shells + closed_ones, sheets + rest
            break
    volumes = [shell.volumes.sum() for shell in shells]
    is_flat = [abs(volume) <= tolerance * shell.areas.sum() / 2 for shell, volume in zip(shells, volumes, strict=True)]
    sheets += [shell for shell, flat in zip(shells, is_flat, strict=True) if flat]
    return [shell.flipped(v < 0) for shell, v, flat in zip(shells, volumes, is_flat, strict=True) if not flat], sheets


def _border_hashes(surface: Surface) -> Int[np.ndarray, " patches"]:
    """A random number for each edge, summed along each patch's half-edges, with a sign for their direction.

    Inner edges cancel. So a closed patch gets 0, and two with one border get the same number but for its sign.
    """
    start, end = half_edges(surface.triangles).T
    numbers = np.random.default_rng(0).integers(1 << 62, size=surface.edges.max() + 1)
    hashes = np.zeros(surface.patches.max() + 1, np.int64)
    np.add.at(hashes, np.repeat(surface.patches, 3), np.sign(end - start) * numbers[surface.edges])
    return hashes


def _without_coincident_patches(
    surface: Surface, borders: Int[np.ndarray, " patches"], tolerance: float, log: Log
) -> Surface:
    """Keeps one of the patches that cover the same place with different triangles, as a polygon's two sides may."""
    signs, areas = np.sign(borders), np.bincount(surface.patches, surface.areas)
    volumes = signs * np.bincount(surface.patches, surface.volumes)
    ways = signs * np.sign(np.bincount(surface.patches, surface.areas * surface.copies))
    is_copy: Bool[np.ndarray, " patches"] = np.zeros(len(borders), bool)
    is_two_sided, is_repeat = is_copy.copy(), is_copy.copy()
    counts = np.ones(len(borders), int)
    for own in members(np.unique(np.abs(borders), return_inverse=True)[1]):
        for at, kept in enumerate(own[:-1]):
            later = own[at + 1 :]
            same = later[
                ~(is_copy[kept] | is_copy[later])
                & (np.abs(areas[later] - areas[kept]) <= SAME_AREA * areas[kept])
                & (np.abs(volumes[later] - volumes[kept]) <= tolerance * areas[kept])
            ]
            is_copy[same], is_repeat[same] = True, ways[same] == ways[kept]
            is_two_sided[kept], counts[kept] = (ways[same] != ways[kept]).any(), 1 + len(same)
    if not is_copy.any():
        return surface
    log.add(Repair.REPEATED, surface.centres[is_repeat[surface.patches]])
    copies = surface.copies * np.where(is_two_sided, 0, counts)[surface.patches]
    return dataclasses.replace(surface, copies=copies).take(~is_copy[surface.patches])


def _untangle(surface: Surface, tolerance: float, log: Log) -> tuple[list[Surface], list[Surface]]:
    """The shells and sheets of a connected surface in which three or more triangles meet at some edges."""
    if (found := cell_boundaries(surface, tolerance)) is not None:
        shells, walls = found
        log.add(Repair.INNER_WALL, surface.centres[walls])
        # Groups that named the bodies on either side of a wall are not the faces of the joined one.
        return [_ungrouped(shell) if _groups_are_bodies(surface, walls) else shell for shell in shells], []
    # Triangles lie on each other, as where overlapping boxes share a side. The file's own count says what is inside.
    votes = np.bincount(surface.patches, surface.areas * surface.copies)
    counts = np.rint(votes / np.bincount(surface.patches, surface.areas).clip(np.finfo(float).tiny))[surface.patches]
    turned, counts = surface.flipped(counts < 0), np.abs(counts).astype(int)
    if not counts.any() or not is_closed(np.repeat(turned.triangles, counts, axis=0)):
        return [], [surface]
    shells = [Surface.of(_ungrouped(turned.piece(own))) for own in _cycles(turned, counts)]
    return shells, [surface.piece(np.flatnonzero(counts == 0))] if (counts == 0).any() else []


def _cycles(surface: Surface, counts: Int[np.ndarray, " T"]) -> list[Int[np.ndarray, " some"]]:
    """The triangles, each as often as it counts, in closed sets: pairs of patches with one border, and all the rest."""
    waiting: dict[int, list[np.ndarray]] = collections.defaultdict(list)
    cycles = []
    for border, patch in zip(_border_hashes(surface).tolist(), members(surface.patches), strict=True):
        for _ in range(counts[patch[0]]):
            if waiting[-border]:
                cycles.append(np.concatenate([waiting[-border].pop(), patch]))
            else:
                waiting[border].append(patch)
    rest = [patch for patches in waiting.values() for patch in patches]
    return cycles + ([np.concatenate(rest)] if rest else [])


def _groups_are_bodies(surface: Surface, walls: Bool[np.ndarray, " T"]) -> bool:
    return bool(np.isin(surface.labels[walls], surface.labels[~walls]).any())


def _ungrouped(shell: Surface) -> Surface:
    return dataclasses.replace(shell, labels=np.zeros_like(shell.labels))
