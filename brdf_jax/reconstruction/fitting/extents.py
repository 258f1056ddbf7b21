"""A rectangle in a surface's parameters that holds a patch's faces with room to spare."""

import dataclasses

import numpy as np

from brdf_jax.geometry.primitives import Cone, Primitive, Surface, Torus
from brdf_jax.geometry.vectors import Points, principal_axes, unit
from brdf_jax.reconstruction.fitting.curves import FULL_TURN, arc_around
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.fitting.splines import Spline

Bounds = tuple[float, float, float, float]


def extent(patch: Patch, margin: float) -> tuple[Surface, Bounds]:
    """The surface, turned so that its seam is out of the way, and the least and greatest u, then v."""
    surface, points = patch.surface, patch.outline
    if isinstance(surface, Spline):
        return surface, (surface.low[0], surface.high[0], surface.low[1], surface.high[1])
    assert isinstance(surface, Primitive)
    surface = _turned(surface, points)
    u, v = surface.parameters(points).T
    if surface.kind == "plane":
        return surface, (u.min() - margin, u.max() + margin, v.min() - margin, v.max() + margin)
    around = _arc(u, margin / max(np.median(surface.cylindrical(points)[0]), 1e-3))
    if isinstance(surface, Cone):
        low, high = v.min() - margin, v.max() + margin
        apex = -surface.radius / np.sin(surface.half_angle) if surface.half_angle else -np.inf
        low, high = (max(low, apex), high) if surface.half_angle >= 0 else (low, min(high, apex))
        return surface, (*around, low, high)
    assert isinstance(surface, Torus)
    pad = margin / surface.radius
    if surface.major_radius > surface.radius:
        return surface, (*around, *_arc(v, pad))
    pole = np.arccos(-surface.major_radius / surface.radius) - (
        1e-3 if surface.major_radius else 0
    )  # The profile meets the axis.
    return surface, (*around, max(v.min() - pad, -pole), min(v.max() + pad, pole))


def _turned(surface: Primitive, points: Points) -> Primitive:
    if surface.kind == "plane":
        return dataclasses.replace(
            surface, seam=principal_axes(points - points.mean(axis=0))[2] + 1e-3 * surface.frame[0]
        )
    if surface.kind == "sphere":
        surface = dataclasses.replace(surface, axis=principal_axes(unit(points - surface.origin))[0])
    start, length = arc_around(surface.parameters(points)[:, 0])
    gap = start + (length + FULL_TURN) / 2
    return dataclasses.replace(surface, seam=np.array([np.cos(gap), np.sin(gap)]) @ surface.frame)


def _arc(angles: np.ndarray, pad: float) -> tuple[float, float]:
    start, length = arc_around(angles)
    if length + 2 * pad > FULL_TURN - 0.1:
        return 0.0, FULL_TURN
    return start - pad, start + length + pad
