"""The surface to label: marching cubes once specks are gone and thin walls are back."""

import numpy as np
from jaxtyping import Float

from brdf_jax.fields.field import Field
from brdf_jax.fields.noise import ENCODED, EXACT
from brdf_jax.fields.specks import with_inside, without_specks
from brdf_jax.mct import contact
from brdf_jax.mct.cleanup.walls import wall_nodes
from brdf_jax.mct.cubes import GridMesh, marching_cubes
from brdf_jax.mct.labels import SurfaceUdfs

SPECK_NODES, SPECK_DEPTH = 27, 4.0
"""A body or void is noise if it has at most these nodes, and none this many times the noise from its surface."""
WALL_DEPTH = 0.2
"""In cells: how far inside a wall's nodes are taken to be."""
SLACK, NOISE_SLACK = 0.02, 8.0
"""In cells, and in multiples of the noise. A face that crosses a grid edge has distances from its ends that sum to at
most a cell; this much more is put down to error."""


def corrected_surface(field: Field, noise: float) -> tuple[SurfaceUdfs, int]:
    """Also returns the number of specks dropped."""
    sdf, specks = _despeckled(field, noise) if noise > EXACT else (field.sdf, 0)
    # In a decoded field, a dip of the SDF is no evidence of a wall.
    walls = wall_nodes(field) if noise < ENCODED and contact.can_measure(field) else np.empty(0, np.intp)
    if len(walls):
        sdf = sdf.copy()
        sdf.ravel()[walls] = -WALL_DEPTH * field.cell
    surface = marching_cubes(sdf)
    fractions = _fair_fractions(sdf, surface)
    if len(walls):  # A wall's node really lies beyond one of its sides, so only the other end tells the side.
        start_is_wall, end_is_wall = np.isin(surface.nodes, walls)
        fractions[start_is_wall], fractions[end_is_wall] = 1, 0
    return SurfaceUdfs(field, surface, fractions, SLACK + NOISE_SLACK * noise, noise <= EXACT), specks


def _despeckled(field: Field, noise: float) -> tuple[Float[np.ndarray, "R R R"], int]:
    """The SDF with the signs of its specks turned, and their number."""
    firm = np.abs(field.sdf) >= np.float64(SPECK_DEPTH * noise * field.cell)
    inside, specks = without_specks(field.sdf < 0, SPECK_NODES, firm=firm)
    return with_inside(field.sdf, inside, field.cell / 2), specks


def _fair_fractions(sdf: Float[np.ndarray, "R R R"], surface: GridMesh) -> Float[np.ndarray, " P"]:
    """Where a wall or gap is one node thick, that node may be nearer to its far side, which would then win the point.

    In the middle of a grid edge, the side that the edge crosses always wins.
    """
    nodes = surface.nodes
    alone = (sdf.take(2 * nodes - nodes[::-1], mode="clip") < 0) != (sdf.take(nodes) < 0)
    return np.where(alone[0] | alone[1], np.float32(0.5), surface.fractions)
