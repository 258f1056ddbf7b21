"""A surface bent, as little as will do, so that it passes through edges which it had missed."""

import numpy as np

from brdf_jax.geometry.primitives import UV
from brdf_jax.geometry.vectors import Points, norm
from brdf_jax.reconstruction.fitting.curves import FULL_TURN
from brdf_jax.reconstruction.fitting.extents import extent
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.fitting.splines import Knots, Spline, even_knots, spline_through
from brdf_jax.reconstruction.topology.wireframe import Edge

GOOD, BEARABLE = 0.008, 0.03
"""Gaps at the edges."""
SEWN_GAP = 0.04
"""In cells at 64³: the greatest tolerance of a valid solid."""
MAX_POLES = 1200
"""Each fit solves a dense system of this size."""
MIN_SPAN = 0.3
"""In cells, between knots. Only a small face reaches this within `MAX_POLES`."""
RIM_WEIGHT = 15.0
"""Of a point of an edge, against a square cell of surface that would rather stay where it is."""


def bent_to_edges(patches: list[Patch], edges: list[Edge]) -> list[Patch]:
    """Those that miss an edge of theirs by more than sewing can cover are bent, if they can be. The rest stay."""
    patches = list(patches)
    for index, patch in enumerate(patches):
        if rims := [edge.points_along(0.2) for edge in edges if index in edge.patches]:
            rim = np.concatenate(rims)
            if np.abs(patch.surface.distance(rim)).max() > SEWN_GAP and (spline := bent(patch, rim)):
                patches[index] = patch.moved_to(spline)
    return patches


def bent(patch: Patch, rim: Points) -> Spline | None:
    """None if no spline of a sensible size does it, as where the face goes all the way round an axis."""
    spline = patch.surface if isinstance(patch.surface, Spline) else _as_spline(patch, rim)
    if spline is None:
        return None
    rim_uv, gaps, _ = spline.nearest(rim)
    best, least, shifts = spline, np.abs(gaps).max(), rim - spline.at(rim_uv)
    spans = np.subtract(spline.poles.shape[:2], spline.degrees)
    while least > GOOD and np.prod(spans + 3) <= MAX_POLES:
        # The knots are nested in the old ones, so that the old surface is reproduced and only the change is smoothed.
        knots, lattice = _lattice(spline.low, spline.high, spans)
        old = spline_through(spline.at(lattice), lattice, knots, (3, 3), 0.0)
        weights = np.repeat(
            [np.sqrt(np.prod(spline.high - spline.low) / len(lattice)), RIM_WEIGHT], [len(lattice), len(rim)]
        )
        change = spline_through(
            np.pad(shifts, ((len(lattice), 0), (0, 0))), np.vstack([lattice, rim_uv]), knots, (3, 3), 0.01, weights
        )
        trial = Spline(knots, old.poles + change.poles, (3, 3))
        if (gap := norm(trial.at(rim_uv) - rim).max()) < 0.8 * least:
            best, least = trial, gap
        lengths = (spline.high - spline.low) / spans
        if lengths.max() < MIN_SPAN:
            break
        spans = np.where(lengths > lengths.max() / 1.5, 2 * spans, spans)
    return best if least < BEARABLE else None


def _lattice(low: np.ndarray, high: np.ndarray, spans: np.ndarray) -> tuple[tuple[Knots, Knots], UV]:
    """Cubic knots, and enough parameters to fix a spline on them."""
    u, v = (even_knots(low[n], high[n], spans[n], 3) for n in (0, 1))
    axes = [np.linspace(low[n], high[n], 2 * spans[n] + 6) for n in (0, 1)]
    return (u, v), np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _as_spline(patch: Patch, rim: Points) -> Spline | None:
    surface, bounds = extent(patch, 1.0)
    low, high, uv = np.array(bounds[::2]), np.array(bounds[1::2]), surface.parameters(rim)
    middle = (low + high) / 2
    uv = np.where(surface.periodic, middle + (uv - middle + np.pi) % FULL_TURN - np.pi, uv)
    scale = norm(surface.at(middle + 1e-3 * np.eye(2)) - surface.at(middle[None])) / 1e-3 + 1e-6
    low, high = np.minimum(low, uv.min(axis=0) - 0.3 / scale), np.maximum(high, uv.max(axis=0) + 0.3 / scale)
    if (np.array(surface.periodic) & (high - low >= FULL_TURN)).any():
        return None
    spans = np.maximum((high - low) * scale / 4, 2.5 * (high - low) * surface.periodic).clip(2, 24).astype(np.intp)
    knots, lattice = _lattice(low * scale, high * scale, spans)
    return spline_through(surface.at(lattice / scale), lattice, knots, (3, 3), 0.0)
