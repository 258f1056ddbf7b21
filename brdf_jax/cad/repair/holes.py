"""Fills the holes that have one obvious filling. A hole's size is its share of the area of the surface around it."""

import numpy as np
from jaxtyping import Float, Int
from manifold3d import triangulate
from scipy.spatial import KDTree

from brdf_jax.cad.repair.booleans import hull, polygon_area
from brdf_jax.cad.repair.log import Log, Repair
from brdf_jax.cad.repair.rims import Rim, find_rims
from brdf_jax.cad.repair.surface import Surface
from brdf_jax.geometry.components import distinct
from brdf_jax.geometry.mesh import Triangles, area_vectors, areas, half_edges, pair_keys, unit_normals
from brdf_jax.geometry.vectors import Points, across, cross, dot, norm, unit

CREASE = np.radians(25)
"""A sharper fold at a hole's rim is an edge of the part: a 30° chamfer has them, and a 16-sided cylinder has not."""
SMALL_HOLE = 0.02
"""Up to this size any hole may be filled. A larger one with creases all round is a missing face, of unknown shape."""
SMOOTH_HOLE = 0.05
"""Up to this size, one whose filling carries on a neighbouring triangle without a crease."""
MAX_FILLED = 0.3
"""Up to this size, such a hole of a single triangle; it bounds all the holes of a patch together too."""
DOUBTFUL_VOLUME = 1e-3
"""Of the part's volume: how far two fillings of a bent rim may differ, unless one lies in its neighbours' planes."""
IN_PLANE = np.radians(0.5)
"""Two triangles of one plane differ by less than this in float32, and two of a cylinder of 360 sides by more."""
MAX_RIM_EDGES = 256
"""Filling takes a time of the cube of this."""
MAX_FLAT_RIM_EDGES = 20_000
"""A flat rim is filled in almost linear time, but is traced in Python."""
MAX_OPEN_EDGES = 100_000
"""With more, the triangles are a heap, not a surface with holes."""
TURN_COST = 4.0
"""A triangle costs its area, and this many times its area more for each radian between it and its neighbours."""


def fill_holes(surface: Surface, log: Log) -> Surface:
    if not 0 < (surface.valence == 1).sum() <= MAX_OPEN_EDGES:
        return surface
    rims = find_rims(surface, MAX_RIM_EDGES)
    room, piece = np.bincount(surface.patches, surface.areas), surface.connected()
    volumes = np.abs(np.bincount(piece, surface.volumes))
    taken = distinct(pair_keys(*half_edges(surface.triangles).T))
    chosen: list[tuple[int, Rim, Triangles, Int[np.ndarray, " fill"]]] = []
    filled, next_label = np.zeros(len(room)), surface.labels.max() + 1
    has_faces = np.bincount(piece, surface.labels != surface.labels[np.unique(piece, return_index=True)[1]][piece]) > 0
    for rim, is_wall_end in zip(rims, _ends_of_missing_walls(rims), strict=True):
        patch = max(surface.patches[rim.neighbours], key=room.__getitem__)
        if is_wall_end or norm(rim.area_vector) > room[patch] * (MAX_FILLED if len(rim.loop) == 3 else SMOOTH_HOLE):
            continue
        normals = _neighbour_normals(surface, rim)
        if (fill := _triangulate(rim, normals, taken)) is None:
            continue
        corners = rim.points[fill]
        angles = np.arccos((unit_normals(corners) @ normals.T).clip(-1, 1))
        area, volume = areas(corners).sum(), volumes[piece[rim.neighbours[0]]]
        if _is_obvious(rim, angles.min(axis=1), area / max(room[patch], np.finfo(float).tiny), volume):
            labels = surface.labels[rim.neighbours[angles.argmin(axis=1)]]
            if angles.min() > CREASE and has_faces[piece[rim.neighbours[0]]]:
                labels[:], next_label = next_label, next_label + 1
            chosen.append((patch, rim, rim.loop[fill], labels))
            filled[patch] += area
    chosen = [each for each in chosen if filled[each[0]] <= MAX_FILLED * room[each[0]]]
    if not chosen:
        return surface
    _, filled_rims, triangles, new_labels = zip(*chosen, strict=True)
    log.add(Repair.HOLE, np.array([rim.points.mean(axis=0) for rim in filled_rims]))
    return surface.filled(np.concatenate(triangles), np.concatenate(new_labels))


def lids(surface: Surface, tolerance: float) -> Triangles | None:
    """Triangles over every hole, whatever its size; None if some hole has no filling.

    Rims in one plane are filled together, so that the end of a tube gets a ring.
    """
    rims = find_rims(surface, MAX_FLAT_RIM_EDGES)
    taken = distinct(pair_keys(*half_edges(surface.triangles).T))
    fills = []
    while rims:
        first = max(rims, key=lambda rim: norm(rim.area_vector))
        origin, normal = first.points.mean(axis=0), unit(first.area_vector)
        flat = [rim for rim in rims if np.abs((rim.points - origin) @ normal).max() <= tolerance]
        if first in flat and normal.any():
            fills.append(_triangulate_flat(surface, flat, across(normal)))
        elif (fill := _triangulate(first, _neighbour_normals(surface, first), taken)) is None:
            return None
        else:
            fills.append(first.loop[fill])
            flat = [first]
        rims = [rim for rim in rims if rim not in flat]
    return np.concatenate(fills) if fills else None


def _triangulate_flat(surface: Surface, rims: list[Rim], axes: Float[np.ndarray, "2 3"]) -> Triangles:
    """`surface` is oriented, so the rim of an island runs against the rim around it."""
    loops = []
    for rim in rims:
        beside = surface.triangles[rim.neighbours[0]].tolist()
        is_along = beside[(beside.index(rim.loop[0]) + 1) % 3] == rim.loop[1]
        loops.append(rim.loop if is_along else rim.loop[::-1])
    outlines = [surface.points[loop] @ axes.T for loop in loops]
    if sum(map(polygon_area, outlines)) < 0:
        outlines = [outline * [1, -1] for outline in outlines]
    return np.concatenate(loops)[np.array(triangulate(outlines), int).reshape(-1, 3)]


def _is_obvious(rim: Rim, angles: Float[np.ndarray, " fill"], size: float, volume: float) -> bool:
    """`angles` are between each new triangle and the neighbour that is most nearly parallel to it."""
    limit = SMALL_HOLE if angles.min() > CREASE else MAX_FILLED if len(rim.loop) == 3 else SMOOTH_HOLE
    if size > limit:
        return False
    return len(rim.loop) == 3 or angles.max() < IN_PLANE or hull(rim.points).volume() <= DOUBTFUL_VOLUME * volume


def _ends_of_missing_walls(rims: list[Rim]) -> list[bool]:
    """Two like rims on one axis are the ends of a bore or a boss that lacks its wall: lids would make another part."""
    found = [False] * len(rims)
    numbers = [n for n, rim in enumerate(rims) if len(rim.loop) > 4 and rim.area_vector.any()]
    sizes = np.array([[np.log(norm(rims[n].area_vector)), len(rims[n].loop)] for n in numbers]).reshape(-1, 2)
    for a, b in KDTree(sizes).query_pairs(SMALL_HOLE):
        one, other = rims[numbers[a]], rims[numbers[b]]
        directions = unit(np.array([other.area_vector, other.points.mean(axis=0) - one.points.mean(axis=0)]))
        if (np.abs(directions @ unit(one.area_vector)) > np.cos(IN_PLANE)).all():
            found[numbers[a]] = found[numbers[b]] = True
    return found


def _neighbour_normals(surface: Surface, rim: Rim) -> Points:
    """The normal of the triangle beside each edge, turned to agree with a filling that runs as the rim does."""
    following = np.roll(rim.loop, -1)
    apexes = surface.points[surface.triangles[rim.neighbours].sum(axis=1) - rim.loop - following]
    return unit(cross(apexes - rim.points, surface.points[following] - rim.points))


def _triangulate(rim: Rim, normals: Points, taken: Int[np.ndarray, " edges"]) -> Int[np.ndarray, "triangles 3"] | None:
    """The cheapest triangulation that repeats no edge, by dynamic programming (Barequet and Sharir 1995)."""
    count = len(rim.loop)
    if count == 3:
        return np.array([[0, 1, 2]])
    if count > MAX_RIM_EDGES:
        return None
    keys = pair_keys(rim.loop[:, None], rim.loop[None])
    is_taken = taken[np.searchsorted(taken, keys).clip(max=len(taken) - 1)] == keys
    is_taken[0, -1] = False
    cost, apex = np.zeros((count, count)), np.zeros((count, count), int)
    for span in range(2, count):
        first = np.arange(count - span)[:, None]
        i, k, j = np.broadcast_arrays(first, first + np.arange(1, span), first + span)
        triangles = np.stack([i, k, j], axis=-1).reshape(-1, 3)
        vectors = area_vectors(rim.points[triangles])
        cosines = dot(normals[np.hstack([triangles, triangles - 1])], unit(vectors)[:, None]).max(axis=1)
        own = norm(vectors) * (1 + TURN_COST * np.arccos(cosines.clip(-1, 1)))
        totals = cost[i, k] + cost[k, j] + own.reshape(i.shape)
        ends = i[:, 0], j[:, 0]
        cost[ends], apex[ends] = (
            np.where(is_taken[ends], np.inf, totals.min(axis=1)),
            ends[0] + 1 + totals.argmin(axis=1),
        )
    if np.isinf(cost[0, -1]):
        return None
    fill, spans = [], [(0, count - 1)]
    while spans:
        start, end = spans.pop()
        if end - start > 1:
            fill.append((start, apex[start, end], end))
            spans += [(start, apex[start, end]), (apex[start, end], end)]
    return np.array(fill)
