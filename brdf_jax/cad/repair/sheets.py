"""What is not closed. Inner walls go, and holes that lie in the material are closed.

The rest is refused, together with any solid that may be a piece of it.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from brdf_jax.cad.repair.booleans import Body, Relation, hull, to_mesh
from brdf_jax.cad.repair.holes import lids
from brdf_jax.cad.repair.log import Log, Repair
from brdf_jax.cad.repair.rims import describe_holes
from brdf_jax.cad.repair.self_crossing import DEPTH
from brdf_jax.cad.repair.surface import Surface, members
from brdf_jax.cad.repair.winding import is_double_sided, stated_sign
from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import Corners, Mesh, area_vectors, half_edges, unit_normals
from brdf_jax.geometry.vectors import Points, dot
from brdf_jax.geometry.welding import is_closed
from brdf_jax.runtime.errors import Skipped
from brdf_jax.runtime.wording import counted, place

BULKY = 1e-3
"""Of a solid's volume. An open surface whose convex hull holds less cannot change the solid by more."""
MAX_OPEN_PATCHES = 2000
"""With more, the triangles are a heap, and no time is spent on lids for them."""
NEAR_CORNER = 0.9
"""A triangle is probed this far from its centre towards each corner. The corners of a wall lie on the surface."""


def without_inner_walls(sheets: list[Surface], solids: list[Body], log: Log) -> list[Surface]:
    """Drops each flat patch that lies wholly in the material, or on it. A bent one there may be a void with a hole."""
    if not solids:
        return sheets
    left = []
    for sheet in sheets:
        depth = DEPTH * solids[0].tolerance
        is_wall = (np.bincount(sheet.patches, ~_is_covered(sheet.corners, solids)) == 0)[sheet.patches]
        for own in members(sheet.patches):
            if is_wall[own[0]] and len(own) > 1:
                is_wall[own] = hull(sheet.corners[own].reshape(-1, 3)).volume() <= depth * sheet.areas[own].sum()
        log.add(Repair.INNER_WALL, sheet.centres[is_wall])
        left += [] if is_wall.all() else [sheet.piece(np.flatnonzero(~is_wall))]
    return left


def close_hidden_holes(
    sheets: list[Surface], shells: list[Surface], tolerance: float, log: Log
) -> tuple[list[Surface], list[Surface]]:
    """The patches that become shells, and the sheets that are left. `shells` are closed, and turned outward.

    A post with no bottom may stand on a plate or be sunk into it. Any lid within the plate gives the same union.
    """
    if not sheets or not shells or sum(sheet.patches.max() + 1 for sheet in sheets) > MAX_OPEN_PATCHES:
        return [], sheets
    largest = max(shells, key=lambda shell: shell.volumes.sum())
    way = stated_sign(largest)
    is_solid = {Body(shell, tolerance): shell is largest or stated_sign(shell) * way > 0 for shell in shells}
    solids, voids = ([body for body, own in is_solid.items() if own == kind] for kind in (True, False))
    closed, left = [], []
    for patch in (sheet.piece(own) for sheet in sheets for own in members(sheet.patches)):
        if (lidded := _with_hidden_lids(patch, solids, voids, way)) is None:
            left.append(patch)
        else:
            closed.append(lidded)
            log.add(Repair.HIDDEN_HOLE, lidded.centres[-1])
    return closed, left if closed else sheets


def _with_hidden_lids(patch: Surface, solids: list[Body], voids: list[Body], way: int) -> Surface | None:
    """The patch as a closed shell, turned outward, if it adds material and its lids lie in the solids.

    `way` is the sign that the file gives to material.
    """
    depth = DEPTH * solids[0].tolerance
    if (fill := lids(patch, depth)) is None or not _is_covered(patch.points[fill], solids, voids).all():
        return None
    shell = patch.filled(fill, np.full(len(fill), patch.labels[0]))
    volume = shell.volumes.sum()
    if not is_closed(shell.triangles) or abs(volume) <= depth * shell.areas.sum():
        return None
    shell = shell.flipped(volume < 0)
    sign = stated_sign(shell) * way
    may_be_void = sign < 0 or (sign == 0 and _is_covered(patch.corners, solids).all())
    return None if may_be_void else shell


def _is_covered(corners: Corners, solids: list[Body], voids: Sequence[Body] = ()) -> Bool[np.ndarray, " T"]:
    """Whether each triangle lies in the material or on it, as far as a probe near each corner shows."""
    centres = corners.mean(axis=1, keepdims=True)
    offsets = DEPTH * solids[0].tolerance * unit_normals(corners)[:, None]
    probes = centres + NEAR_CORNER * (corners - centres) + np.array([offsets, -offsets])
    points = probes.reshape(-1, 3)
    numbers = _winding_numbers(points, solids) - _winding_numbers(points, voids)
    return numbers.reshape(2, -1, 3).max(axis=0).min(axis=1) > 0


def _winding_numbers(points: Points, bodies: Sequence[Body]) -> Int[np.ndarray, " points"]:
    numbers = np.zeros(len(points), int)
    for body in bodies:
        boxed = ((points >= body.mesh.points.min(axis=0)) & (points <= body.mesh.points.max(axis=0))).all(axis=1)
        if boxed.any():
            numbers[boxed] += body.exact.winding_number(points[boxed])
    return numbers


def entangled(solids: list[Body], signs: list[int], broken: list[Surface]) -> list[bool]:
    """Whether each solid may be a piece or a void of a bulky broken surface. `signs` are how the file has them face.

    It may if it meets the surface's convex hull, or is smaller than that and faces the other way.
    """
    if not solids or not broken:
        return [False] * len(solids)
    volumes, found = [solid.exact.volume() for solid in solids], [False] * len(solids)
    for surface in broken:
        pieces = components(len(surface.points), half_edges(surface.triangles))[surface.triangles[:, 0]]
        for own in members(pieces):
            if len(own) < 2 or (around := hull(surface.corners[own].reshape(-1, 3))).volume() <= BULKY * min(volumes):
                continue
            body, way = Body(to_mesh(around), solids[0].tolerance), _way(surface.take(own))
            for n, solid in enumerate(solids):
                if not found[n] and around.volume() > BULKY * volumes[n]:
                    may_be_void = signs[n] * way < 0 and volumes[n] < around.volume()
                    found[n] = may_be_void or body.relation_to(solid) is not Relation.APART
    return found


def _way(sheet: Surface) -> int:
    """1 if the file has it facing away from its centre on the whole, and -1 if towards it."""
    votes = np.sign(sheet.facing if is_double_sided(sheet) else sheet.copies)
    return int(np.sign(votes @ dot(sheet.centres - sheet.centres.mean(axis=0), area_vectors(sheet.corners))))


def refusal(sheets: list[Surface], solids_lost: int) -> Skipped:
    """One error for all the sheets of an object, which names their fault."""
    points, triangles = np.unique(
        np.concatenate([own.corners for own in sheets]).reshape(-1, 3), axis=0, return_inverse=True
    )
    whole = Surface.of(Mesh(points, triangles.reshape(-1, 3), np.zeros(len(triangles) // 3, int))).oriented()
    also = f", and {counted(solids_lost, 'closed shell')} in or against it" if solids_lost else ""
    size = f"{counted(len(whole.triangles), 'triangle')}{also}"
    if (whole.valence == 1).any() or (all((own.valence <= 2).all() for own in sheets) and (whole.valence % 2).any()):
        return Skipped(
            f"is an open surface, not a solid ({size}; {describe_holes(whole)}); close its holes in a mesh editor."
        )
    where = f"{size}, near {place(whole.centres[(whole.valence.argmax()) // 3])}"
    if (whole.valence > 2).any():
        return Skipped(
            f"has walls that meet or overlap so that its inside is unclear ({where}); unite them in a mesh editor."
        )
    starts = half_edges(whole.triangles)[whole.pairs, 0]
    if (starts[:, 0] == starts[:, 1]).any():
        return Skipped(f"is a one-sided surface, which has no inside ({where}); mend it in a mesh editor.")
    return Skipped(f"is closed but encloses no volume ({where}); give it a thickness, or undo its crossing.")
