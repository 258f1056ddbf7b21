"""A shell that passes through itself, as the boundary of what it winds around once or more.

manifold3d joins two shells but not a shell with itself. So each triangle near a crossing is clipped in its own plane:
it keeps what has material just behind it and none just in front, which two cross-sections of the shell give.
"""

import numpy as np
from jaxtyping import Bool, Float
from manifold3d import CrossSection, Manifold, triangulate

from brdf_jax.cad.repair.booleans import polygon_area, to_manifold
from brdf_jax.cad.repair.log import Log, Repair
from brdf_jax.cad.repair.stitching import stitch, with_shared_points
from brdf_jax.cad.repair.surface import Surface, members
from brdf_jax.geometry.components import components, sum_by
from brdf_jax.geometry.mesh import Corners, Mesh, areas, half_edges, heights, pair_keys, unit_normals
from brdf_jax.geometry.vectors import Values, across, norm, unit
from brdf_jax.geometry.welding import is_closed
from brdf_jax.runtime.errors import Skipped
from brdf_jax.runtime.wording import counted, place

DEPTH = 4
"""In tolerances: how far from the surface it is probed. A shallower crossing may be only rounding."""
END_MARGIN = 10
"""In depths: how far short of an edge's ends its ray stops, so as to stay inside at all but the sharpest corners."""
MAX_CLIPPED = 20_000
"""Triangles near crossings. Each takes a few milliseconds."""
SLIGHT = 0.002
"""Of the area. A crossing that hides less hardly changes the part, and is left if it cannot be resolved."""
MAX_INVERTED = 0.05
"""Of the area. If more of a shell is inside out, as in a figure of eight, either lobe may be the one that was meant."""
RAYS_AT_ONCE = 1 << 16


def resolve_crossings(shell: Surface, shells: list[Surface], tolerance: float, log: Log) -> Surface:
    """`shell` itself if it does not cross itself. Raises `Skipped` if it does, and no solid can be made of it.

    `shells` are all those of its object.
    """
    depth, solid = DEPTH * tolerance, to_manifold(shell)
    is_wide = heights(shell.points, shell.triangles) > END_MARGIN * depth
    offsets = depth * unit_normals(shell.corners)
    front, back = (np.array(solid.winding_number(shell.centres + side * offsets)) for side in (1, -1))
    is_outer = (front <= 0) & (back >= 1)
    suspects = _pierced(shell, solid, depth) | (is_wide & (back - front != 1))
    rough = shell.pairs[is_wide[shell.pairs // 3].all(axis=1)] // 3
    suspects[rough[is_outer[rough[:, 0]] != is_outer[rough[:, 1]]]] = True
    if not suspects.any():
        return shell

    where = f"near {place(shell.centres[suspects][0])}"
    is_inverted = is_wide & (front < 0)
    lobes = (shell.centres + offsets)[is_inverted]
    # What is inside out is dropped here, so it could not take material from another shell.
    if shell.areas[is_inverted].sum() > MAX_INVERTED * shell.areas.sum() or (
        len(lobes) and any(np.any(to_manifold(other).winding_number(lobes)) for other in shells if other is not shell)
    ):
        raise Skipped(f"crosses itself so that part of it is inside out ({where}); mend it in a mesh editor.")
    hidden = shell.areas[is_wide & ~is_outer].sum()
    if suspects.sum() <= MAX_CLIPPED:
        clipped = {t: _visible_part(shell, t, depth) for t in np.flatnonzero(suspects & is_wide).tolist()}
        cut = [t for t, corners in clipped.items() if corners is not None]
        if not cut:
            return shell
        hidden = max(hidden, sum(shell.areas[t] - areas(own).sum() for t, own in clipped.items() if own is not None))
        if resolved := _rebuilt(shell, _near(shell, suspects, depth), is_outer, clipped, tolerance):
            log.add(Repair.SELF_CROSSING, shell.centres[cut])
            return resolved
    if hidden > SLIGHT * shell.areas.sum():
        extent = f"at {counted(suspects.sum(), 'triangle')}, the first {where}"
        raise Skipped(f"crosses itself in a way that cannot be resolved ({extent}); unite it in a mesh editor.")
    log.add(Repair.CROSSING_LEFT, shell.centres[suspects])
    return shell


def _pierced(shell: Surface, solid: Manifold, depth: float) -> Bool[np.ndarray, " T"]:
    """Casts a ray along each edge, just inside the material. Marks the triangles that it meets or runs beside."""
    first = np.unique(shell.edges, return_index=True)[1]
    ends = half_edges(shell.triangles)[first]
    inward = -unit(sum_by(shell.edges, np.repeat(unit_normals(shell.corners), 3, axis=0), len(first)))
    start, end = shell.points[ends.T] + depth * inward
    margin = END_MARGIN * depth * unit(end - start)
    long = np.flatnonzero(norm(end - start) > 2 * END_MARGIN * depth)
    is_pierced, is_piercing = np.zeros(len(shell.triangles), bool), np.zeros(len(first), bool)
    for some in np.split(long, range(RAYS_AT_ONCE, len(long), RAYS_AT_ONCE)):
        # A list for each point would keep the garbage collector busy for as long as the rays take.
        tips = start[some] + margin[some], end[some] - margin[some]
        rays = map(solid.ray_cast, *(zip(*tip.T.tolist(), strict=True) for tip in tips))
        for edge, hits in zip(some.tolist(), rays, strict=True):
            for hit in hits:
                if not np.isin(ends[edge], shell.triangles[hit.face_id]).any():
                    is_pierced[hit.face_id] = is_piercing[edge] = True
    return is_pierced | is_piercing[shell.edges].reshape(-1, 3).any(axis=1)


def _near(shell: Surface, suspects: Bool[np.ndarray, " T"], depth: float) -> Bool[np.ndarray, " T"]:
    """The triangles whose boxes meet a suspect's."""
    low, high = shell.corners.min(axis=1) - depth, shell.corners.max(axis=1) + depth
    near = np.zeros(len(low), bool)
    for t in np.flatnonzero(suspects):
        near |= ((low <= high[t]) & (high >= low[t])).all(axis=1)
    return near


def _rebuilt(
    shell: Surface,
    near: Bool[np.ndarray, " T"],
    is_outer: Bool[np.ndarray, " T"],
    clipped: dict[int, Corners | None],
    tolerance: float,
) -> Surface | None:
    """Clips the triangles near the crossings, and keeps or drops each region of the others whole. None if it leaks."""
    if near.sum() > MAX_CLIPPED:
        return None
    pairs = shell.pairs // 3
    regions = components(len(near), pairs[~near[pairs].any(axis=1)])
    kept = np.flatnonzero(~near & (np.bincount(regions, np.where(is_outer, shell.areas, -shell.areas)) > 0)[regions])
    corners, origins = [shell.corners[kept]], [kept]
    for t in np.flatnonzero(near & (heights(shell.points, shell.triangles) > tolerance)).tolist():
        visible = clipped[t] if t in clipped else _visible_part(shell, t, DEPTH * tolerance)
        corners.append(shell.corners[t, None] if visible is None else visible)
        origins.append(np.full(len(corners[-1]), t))
    points, origin = np.concatenate(corners).reshape(-1, 3), np.concatenate(origins)
    if not len(points):
        return None
    loose = Mesh(points, np.arange(len(points)).reshape(-1, 3), shell.labels[origin])
    result = stitch(Surface.of(with_shared_points(loose)), tolerance, Log())
    result = result.flipped((np.bincount(result.patches, result.areas * result.facing) < 0)[result.patches])
    # Scraps thinner than the tolerance may be left beside the closed patches.
    sizes = np.bincount(result.patches, result.areas)
    closed = [own for own in members(result.patches) if is_closed(result.triangles[own])]
    if is_closed(result.triangles):
        return result if len(result.triangles) else None
    if closed and sum(result.areas[own].sum() for own in closed) > (1 - SLIGHT**2) * sizes.sum():
        return result.take(np.concatenate(closed))
    return None


def _visible_part(shell: Surface, t: int, depth: float) -> Corners | None:
    """What triangle `t` adds to the boundary, as triangles; None if that is all of it."""
    origin, normal = shell.corners[t, 0], unit_normals(shell.corners[t, None])[0]
    axes = across(normal)
    flat, levels = (shell.points - origin) @ axes.T, (shell.points - origin) @ normal
    levels[np.abs(levels) <= depth] = 0
    whole = CrossSection([flat[shell.triangles[t]]])
    visible = (whole ^ _section(shell, flat, levels, levels >= 0)) - _section(shell, flat, levels, levels > 0)
    # Where triangles lie on each other, the first one stands for all.
    earlier = flat[shell.triangles[:t][~levels[shell.triangles[:t]].any(axis=1)]]
    own = flat[shell.triangles[t]]
    earlier = earlier[((earlier.min(axis=1) < own.max(axis=0)) & (earlier.max(axis=1) > own.min(axis=0))).all(axis=1)]
    visible -= CrossSection([outline for outline in earlier if polygon_area(outline) > 0])
    if not _without_slivers(whole - visible, depth):
        return None
    outlines = _without_slivers(visible, depth)
    if not outlines:
        return np.zeros((0, 3, 3))
    return (origin + np.concatenate(outlines) @ axes)[np.array(triangulate(outlines), int)]


def _section(
    shell: Surface, flat: Float[np.ndarray, "P 2"], levels: Values, is_above: Bool[np.ndarray, " P"]
) -> CrossSection:
    """Where the winding number is positive, in the plane between the points that are above and the others."""
    a, b, c = is_above[shell.triangles].T
    ends = half_edges(shell.triangles[(a != b) | (a != c)])
    # Each triangle gives a segment, from its edge that runs down to its edge that runs up.
    down, up = (ends[is_above[ends[:, k]] & ~is_above[ends[:, 1 - k]]] for k in (0, 1))
    high, low = down.T
    starts = flat[low] + (levels[low] / (levels[low] - levels[high]))[:, None] * (flat[high] - flat[low])
    following = np.empty(len(down), int)
    following[np.argsort(pair_keys(*up.T))] = np.argsort(pair_keys(*down.T))
    left, outlines = dict(enumerate(following.tolist())), []
    while left:
        first, segment = left.popitem()
        loop = [first]
        while segment != first:
            loop.append(segment)
            segment = left.pop(segment)
        outlines.append(starts[loop])
    return CrossSection(outlines)


def _without_slivers(region: CrossSection, width: float) -> list[Float[np.ndarray, "n 2"]]:
    outlines = [np.array(outline) for outline in region.simplify(width / DEPTH).to_polygons()]
    return [
        own
        for own in outlines
        if 2 * abs(polygon_area(own)) > width / DEPTH * norm(own - np.roll(own, 1, axis=0)).sum()
    ]
