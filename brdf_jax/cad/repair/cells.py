"""The cells into which a non-manifold surface divides space, found by ordering the triangles around each edge.

Side 2t is the front of triangle t, which its normal points to, and side 2t + 1 is its back.
"""

import numpy as np
from jaxtyping import Bool, Int

from brdf_jax.cad.repair.surface import DOUBLE_SIDED, Surface, members
from brdf_jax.geometry.components import components
from brdf_jax.geometry.mesh import half_edges
from brdf_jax.geometry.pinches import round_edges

VOID_LEAD = 0.5
"""A cell is empty if the area that faces into it leads by this share of its walls. Inner walls face either way."""


def cell_boundaries(surface: Surface, tolerance: float) -> tuple[list[Surface], Bool[np.ndarray, " T"]] | None:
    """The boundary of each run of full cells, and the triangles that bound none.

    `surface` is connected and has no rim. None if its triangles have no order around some edge, or do not enclose
    full cells.
    """
    if (links := _facing_sides(surface, tolerance)) is None:
        return None
    cells = components(2 * len(surface.triangles), links).reshape(-1, 2)
    front, back = cells.T

    def totals(values: np.ndarray) -> np.ndarray:
        """For each cell, the sum over the triangles that face out of it, less that over those that face into it."""
        return np.bincount(cells.ravel(), np.outer(values, [-1, 1]).ravel())

    outside = totals(surface.volumes).argmin()
    is_outer = (cells == outside).any(axis=1)
    is_double_sided = surface.has_both_sides[is_outer].mean() > DOUBLE_SIDED
    votes = surface.areas * np.sign(surface.facing if is_double_sided else surface.copies)
    # Each patch votes as one, so that a few flipped triangles change nothing.
    outward = totals(surface.areas * np.sign(np.bincount(surface.patches, votes))[surface.patches] * (votes != 0))
    outward *= -1 if outward[outside] > 0 else 1  # The whole surface may be inside out.
    is_full = outward > -VOID_LEAD * np.bincount(cells.ravel(), np.repeat(surface.areas, 2))
    is_full[outside] = False

    walls = is_full[front] == is_full[back]
    if walls.all() or is_outer[walls].any():  # It crosses itself, or a void lies bare.
        return None
    runs = components(len(is_full), cells[walls])[np.where(is_full[back], back, front)]
    turned, kept = surface.flipped(is_full[front]), np.flatnonzero(~walls)
    return [turned.piece(kept[own]) for own in members(runs[kept])], walls


def _facing_sides(surface: Surface, tolerance: float) -> Int[np.ndarray, "half_edges 2"] | None:
    """The pairs of sides that look at each other across a wedge at an edge."""
    following, widths = round_edges(surface, surface.edges)
    if (widths <= 2 * tolerance)[surface.valence > 2].any():
        return None
    # The front of a triangle whose half-edge runs up looks towards the one that follows.
    starts, ends = half_edges(surface.triangles).T
    fronts, is_backward = np.arange(len(starts)) // 3 * 2, starts > ends
    return np.stack([fronts + is_backward, (fronts + ~is_backward)[following]], axis=1)
