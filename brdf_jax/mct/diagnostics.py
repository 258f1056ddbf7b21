"""What a grid is too coarse to hold, so that no part comes back with pieces missing in silence."""

import dataclasses
import math

import numpy as np
from jaxtyping import Int

from brdf_jax.fields.field import TRUNCATION, Field
from brdf_jax.fields.noise import ENCODED, measure_noise
from brdf_jax.runtime.errors import BrdfError

MIN_RESOLUTION, MAX_RESOLUTION = 16, 256
"""The range within which a resolution is suggested."""
WALL_CELLS = 1.5
"""A wall this thick holds nodes, joined to each other, whichever way it lies."""
NEAR = 0.5
"""In cells. A sheet has about one node this near to it for each square cell of its area."""
MIN_LOST_NODES = 4
"""The tip of any sharp corner leaves a node or two behind."""


class NoInside(BrdfError):
    """The SDF has no negative node, so marching cubes has nothing to give."""


@dataclasses.dataclass(frozen=True)
class Losses:
    """What a field describes and its mesh lacks. It is false if nothing was lost, and `str` puts it in words."""

    udfs: tuple[int, ...] = ()
    """The UDFs that gave no face."""
    area: float = 0.0
    """Roughly, in mm²: walls and gaps that the SDF shows, but that pass between the nodes."""
    clipped: bool = False
    """The solid reaches the grid's border, where it is cut off and capped."""
    doubtful_vertices: int = 0
    """Vertices whose faces, by the UDFs, do not meet: some detail there is finer than the grid."""
    specks: int = 0
    """Bodies and voids of a few nodes, dropped as noise."""
    resolution: int | None = None
    """One that should hold what was lost, if any up to 256 would."""

    def __bool__(self) -> bool:
        return bool(self.udfs or self.area or self.clipped or self.doubtful_vertices or self.specks)

    def __str__(self) -> str:
        notes = []
        if self.udfs:
            notes.append(f"{len(self.udfs)} of the field's faces are missing: too small, repeated or off the solid")
        if self.area:
            notes.append(f"about {self.area:.2g} mm² of walls or gaps thinner than a cell are missing")
        if self.clipped:
            notes.append("the solid is cut off by the grid's border")
        if self.doubtful_vertices:
            notes.append(f"at {self.doubtful_vertices} of the vertices, detail finer than a cell is missing")
        if self.specks:
            notes.append(f"tiny bodies or voids within the field's noise were dropped: {self.specks}")
        if self.resolution:
            notes.append(f"try resolution {self.resolution}")
        return "; ".join(notes)


def find_losses(
    field: Field,
    udfs: Int[np.ndarray, " faces"],
    surface_nodes: Int[np.ndarray, "2 P"],
    noise: float,
    specks: int,
    doubtful_vertices: int,
) -> Losses:
    """`udfs` are those that gave a face, and `surface_nodes` the ends of the grid edges that the mesh crosses."""
    missing = tuple(sorted(set(range(field.num_faces)) - set(udfs.tolist())))
    clipped = bool((surface_nodes[0] == surface_nodes[1]).any())
    stranded = _stranded_nodes(field, surface_nodes)
    area, resolution = 0.0, None
    if len(stranded) >= MIN_LOST_NODES:
        area, resolution = len(stranded) * (field.cell * field.scale) ** 2, _resolution_to_try(field, stranded)
    elif (missing or doubtful_vertices) and field.resolution < MAX_RESOLUTION:
        resolution = min(max(2 * field.resolution, MIN_RESOLUTION), MAX_RESOLUTION)
    # A noisy field was decoded, not encoded, so there is no part to sample more finely.
    return Losses(missing, area, clipped, doubtful_vertices, specks, resolution if noise < ENCODED else None)


def no_inside(field: Field) -> NoInside:
    """The error for a field with no negative node, which tells an empty field from a part that is too thin."""
    near = np.flatnonzero(field.sdf < _reach(field))
    if len(near) == 0:
        return NoInside("the field has no inside: no node of its SDF is negative, or even near zero.")
    if measure_noise(field, near) >= ENCODED:
        return NoInside("the field has no inside: it is noisy, and no node of its SDF is negative; draw another.")
    resolution = _resolution_to_try(field, near)
    remedy = f"try resolution {resolution}" if resolution else f"no resolution up to {MAX_RESOLUTION} is likely to help"
    return NoInside(
        f"the field has no inside: no node of its SDF is negative, as the part is too thin for a "
        f"{field.resolution}³ grid; {remedy}."
    )


def _reach(field: Field) -> float:
    return min(NEAR * field.cell, 0.99 * TRUNCATION)


def _stranded_nodes(field: Field, surface_nodes: np.ndarray) -> np.ndarray:
    """Nodes that the SDF puts at the surface, though the mesh passes neither them nor any of their neighbours."""
    size, sdf = field.resolution, field.sdf.ravel()
    reached = np.zeros(size**3, bool)
    reached[surface_nodes] = True
    for stride in (1, size, size * size):
        grown = reached.copy()
        grown[stride:] |= reached[:-stride]
        grown[:-stride] |= reached[stride:]
        reached = grown
    return np.flatnonzero((sdf < _reach(field)) & (sdf > -_reach(field)) & ~reached)


def _resolution_to_try(field: Field, nodes: np.ndarray) -> int | None:
    """Beside a thin wall, the two least UDFs are those of its two sides, and differ by its thickness."""
    if field.num_faces < 2:
        return None
    values = field.udf.reshape(field.num_faces, -1)[:, nodes[:: max(1, len(nodes) // 4096)]].astype(np.float64)
    least, second = np.sort(values, axis=0)[:2]
    thickness = min(float(np.median(second - least)), field.cell)
    if thickness * (MAX_RESOLUTION - 1) < 2 or field.resolution >= MAX_RESOLUTION:
        return None
    return min(16 * math.ceil((2 * WALL_CELLS / thickness + 1) / 16), MAX_RESOLUTION)
