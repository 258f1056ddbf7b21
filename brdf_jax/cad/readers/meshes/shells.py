"""A mesh file's triangles as solids: welded, turned outward, with voids kept, and divided into faces."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.cad.readers.content import MAX_SOLIDS, check_solids
from brdf_jax.fields.part import Part
from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import edge_ids, half_edges, signed_volume, unit_normals
from brdf_jax.geometry.welding import close_cracks, is_closed, subset, weld
from brdf_jax.runtime.errors import BrdfError, Skipped

Body = Part | BrdfError
CREASE = np.radians(25)
"""Without groups, a fold sharper than this is an edge: a 30° chamfer is a face, and a 16-sided cylinder is smooth."""
CRACKS = (1e-7, 1e-6, 1e-5, 1e-4)
SLIVER = 2e-6
"""A triangle this narrow, as a share of the size, has no normal that float32 can vouch for."""
PROBES = 16


def bodies_of(mesh: Part) -> list[Body]:
    """One part for each outer shell, and one error for all that is left open. `mesh.labels` are the file's groups."""
    closed, any_open = [], False
    for shell in _shells(_welded(mesh)):
        sealed = _sealed(shell)
        closed += [sealed] if sealed else []
        any_open |= sealed is None
    check_solids(len(closed))
    bodies: list[Body] = [_with_faces(solid) for solid in _nested(closed)]
    return bodies + [Skipped("is an open surface, not a solid; close its holes in a mesh editor.")] * any_open


def _welded(mesh: Part) -> Part:
    """Joins the copies of points on open edges, so that closed bodies which only touch stay apart."""
    mesh = weld(mesh, 0.0, among=np.zeros(0, int))
    if len(mesh.triangles):
        edges = edge_ids(mesh.triangles)
        rim = np.unique(half_edges(mesh.triangles)[np.bincount(edges)[edges] == 1])
        mesh = _without_doubles(weld(mesh, CRACKS[0] * np.ptp(mesh.points, axis=0).max(), among=rim))
    return (close_cracks(mesh, CRACKS) or mesh) if len(mesh.triangles) else mesh


def _without_doubles(mesh: Part) -> Part:
    """A triangle given twice counts once, and two that face each other, as between touching bodies, cancel."""
    order = np.argsort(mesh.triangles, axis=1)
    turn = np.where((order[:, 1] - order[:, 0]) % 3 == 1, 1, -1)
    _, same = np.unique(np.sort(mesh.triangles, axis=1), axis=0, return_inverse=True)
    agrees = np.flatnonzero(turn * np.bincount(same, turn)[same] > 0)
    return subset(mesh, np.sort(agrees[np.unique(same[agrees], return_index=True)[1]]))


def _neighbours(triangles: Int[np.ndarray, "triangles 3"], manifold: bool) -> Int[np.ndarray, "pairs 2"]:
    """Pairs of half-edges along one edge; with `manifold`, only where no third triangle meets them."""
    edges = edge_ids(triangles)
    order = np.argsort(edges, kind="stable")
    pairs = np.stack([order[:-1], order[1:]], axis=1)[np.diff(edges[order]) == 0]
    return pairs[np.bincount(edges)[edges[pairs[:, 0]]] == 2] if manifold else pairs


def _shells(mesh: Part) -> list[Part]:
    """Always at least one, which is empty if no triangle is left."""
    if not len(mesh.triangles):
        return [mesh]
    shell = components(len(mesh.triangles), _neighbours(mesh.triangles, manifold=False) // 3)
    if shell.max() >= 10 * MAX_SOLIDS:
        check_solids(shell.max() + 1)
    order = np.argsort(shell, kind="stable")
    return [subset(mesh, own) for own in np.split(order, np.bincount(shell).cumsum()[:-1])]


def _sealed(shell: Part) -> Part | None:
    """The shell, closed and facing outward; None if it has a hole or no volume."""
    if len(shell.triangles) < 4:
        return None
    sealed = shell if is_closed(shell.triangles) else close_cracks(_consistent(shell), CRACKS)
    if sealed is None:
        return None
    volume = signed_volume(sealed.points[sealed.triangles])
    if abs(volume) <= 1e-12 * np.ptp(sealed.points, axis=0).max() ** 3:
        return None
    return sealed if volume > 0 else _flipped(sealed, np.ones(len(sealed.triangles), bool))


def _consistent(shell: Part) -> Part:
    """Turns triangles to agree with their neighbours. Node t is triangle t as it is, and node T + t is it flipped."""
    count, pairs = len(shell.triangles), _neighbours(shell.triangles, manifold=True)
    starts = half_edges(shell.triangles)[pairs, 0]
    clash, (one, other) = starts[:, 0] == starts[:, 1], (pairs // 3).T
    links = np.hstack([[one, other + count * clash], [one + count, other + count * ~clash]]).T
    side = components(2 * count, links)
    return _flipped(shell, side[:count] > side[count:])


def _flipped(shell: Part, which: np.ndarray) -> Part:
    return dataclasses.replace(shell, triangles=np.where(which[:, None], shell.triangles[:, ::-1], shell.triangles))


def _nested(shells: list[Part]) -> list[list[Part]]:
    """Each outer shell with its voids, which are the shells just inside it, turned inward."""
    low, high = (np.array([bound(shell.points, axis=0) for shell in shells]) for bound in (np.min, np.max))
    around = []
    for shell, own_low, own_high in zip(shells, low, high, strict=True):
        boxing = np.flatnonzero((low < own_low).all(axis=1) & (high > own_high).all(axis=1))
        around.append([n for n in boxing.tolist() if _holds(shells[n], shell)])
    solids = {n: [shell] for n, shell in enumerate(shells) if len(around[n]) % 2 == 0}
    for n, shell in enumerate(shells):
        if len(around[n]) % 2:
            owner = max(around[n], key=lambda other: len(around[other]))
            is_void = owner in solids  # Otherwise the shells around it overlap, and it is a body of its own.
            solids.setdefault(owner if is_void else n, []).append(
                _flipped(shell, np.full(len(shell.triangles), is_void))
            )
    return list(solids.values())


def _holds(outer: Part, inner: Part) -> bool:
    extremes = np.concatenate([inner.points.argmin(axis=0), inner.points.argmax(axis=0)])
    probes = inner.points[np.concatenate([extremes, np.linspace(0, len(inner.points) - 1, PROBES).astype(int)])]
    corners = outer.points[outer.triangles]
    return all(_solid_angle(corners - probe) > 3 * np.pi for probe in probes)


def _solid_angle(corners: Float[np.ndarray, "triangles 3 3"]) -> float:
    """4π around a point inside, and 0 outside (Van Oosterom and Strackee)."""
    a, b, c = (corners / np.linalg.norm(corners, axis=2, keepdims=True).clip(1e-300)).transpose(1, 0, 2)
    return 2 * np.arctan2((a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1)).sum()


def _with_faces(shells: list[Part]) -> Part:
    """A shell's faces are its groups if it has several; one group only names the body."""
    points: list[np.ndarray] = []
    triangles: list[np.ndarray] = []
    labels: list[np.ndarray] = []
    for shell in shells:
        faces = np.unique(shell.labels, return_inverse=True)[1]
        triangles.append(shell.triangles + sum(map(len, points)))
        labels.append((faces if faces.any() else _smooth_patches(shell)) + (labels[-1].max() + 1 if labels else 0))
        points.append(shell.points)
    return Part(np.concatenate(points), np.concatenate(triangles), np.concatenate(labels))


def _smooth_patches(shell: Part) -> Int[np.ndarray, " triangles"]:
    corners, pairs = shell.points[shell.triangles], _neighbours(shell.triangles, manifold=True) // 3
    sides = np.roll(corners, -1, axis=1) - corners
    widths = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / np.linalg.norm(sides, axis=2).max(
        axis=1
    ).clip(1e-300)
    placed = widths > SLIVER * np.ptp(shell.points, axis=0).max()
    one, other = unit_normals(corners)[pairs.T]
    links = [pairs[placed[pairs].all(axis=1) & ((one * other).sum(axis=1) > np.cos(CREASE))]]
    # Each sliver joins one neighbour, so that it neither stands as a face nor bridges two.
    both_ways = np.concatenate([pairs, pairs[:, ::-1]])
    while len(reach := both_ways[~placed[both_ways[:, 0]] & placed[both_ways[:, 1]]]):
        links.append(reach[np.unique(reach[:, 0], return_index=True)[1]])
        placed[reach[:, 0]] = True
    return components(len(corners), np.concatenate(links))
