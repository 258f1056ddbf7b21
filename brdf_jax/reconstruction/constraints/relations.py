"""The relations that a designer puts between two surfaces, each as residuals that vanish where it holds."""

import numpy as np

from brdf_jax.geometry.vectors import cross, dot, norm
from brdf_jax.reconstruction.constraints.solver import Side


def _height(a: Side, b: Side) -> np.ndarray:
    return dot(b.origin - a.origin, a.axis)


def _reach(a: Side, b: Side) -> np.ndarray:
    return norm(coaxial(a, b))


def _rows(*residuals: np.ndarray) -> np.ndarray:
    return np.stack(residuals, axis=-1)


def _sum_or_difference(length: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How far two circles with their centres `length` apart are from touching, outside or inside."""
    return length - np.where(length > np.maximum(first, second), first + second, np.abs(first - second))


def parallel(a: Side, b: Side) -> np.ndarray:
    return cross(a.axis, b.axis)


def perpendicular(a: Side, b: Side) -> np.ndarray:
    return _rows(dot(a.axis, b.axis))


def coaxial(a: Side, b: Side) -> np.ndarray:
    """The origin of `b` is on the axis of `a`."""
    return cross(b.origin - a.origin, a.axis)


def concentric(a: Side, b: Side) -> np.ndarray:
    return b.origin - a.origin


def in_plane(a: Side, b: Side) -> np.ndarray:
    """The origin of `b` is in the plane `a`."""
    return _rows(_height(a, b))


def equal_radii(a: Side, b: Side) -> np.ndarray:
    return _rows(a.radius - b.radius)


def equal_extras(a: Side, b: Side) -> np.ndarray:
    return _rows(np.abs(a.extra) - np.abs(b.extra))


def axes_meet(a: Side, b: Side) -> np.ndarray:
    return _rows(dot(b.origin - a.origin, cross(a.axis, b.axis)))


def plane_touches_round(a: Side, b: Side) -> np.ndarray:
    """`b` is a cylinder along the plane, or a torus that lies on it."""
    return _rows(np.abs(_height(a, b)) - b.radius)


def plane_touches_cone(a: Side, b: Side) -> np.ndarray:
    height = _height(a, b)
    slope = np.sign(height) * dot(a.axis, b.axis) - np.sin(b.extra)
    return _rows(slope, np.abs(height) - b.radius * np.cos(b.extra))


def cone_touches_round(a: Side, b: Side) -> np.ndarray:
    """`a` is a cone or a cylinder, and `b` a torus or a sphere on its axis."""
    return _rows(np.abs((b.extra - a.radius) * np.cos(a.extra) - _height(a, b) * np.sin(a.extra)) - b.radius)


def rounds_touch(a: Side, b: Side) -> np.ndarray:
    """Tori or spheres on one axis."""
    return _rows(_sum_or_difference(np.hypot(b.extra - a.extra, _height(a, b)), a.radius, b.radius))


def cones_touch(a: Side, b: Side) -> np.ndarray:
    """Cones or cylinders with parallel axes, along a line."""
    slope = np.sign(dot(a.axis, b.axis)) * np.tan(b.extra)
    reach, other = _reach(a, b), b.radius - _height(a, b) * slope
    outside = reach > np.maximum(a.radius, other)
    return _rows(np.tan(a.extra) + np.where(outside, slope, -slope), _sum_or_difference(reach, a.radius, other))


def tube_runs_straight(a: Side, b: Side) -> np.ndarray:
    """The torus `a` goes on as the cylinder `b`, whose axis is square to its own."""
    return _rows(_height(a, b), np.abs(axes_meet(a, b)[..., 0]) - a.extra, a.radius - b.radius)


def tube_runs_on(a: Side, b: Side) -> np.ndarray:
    """The torus `a` goes on as the torus `b` in the same plane, or ends in the sphere `b`."""
    return _rows(_height(a, b), _sum_or_difference(_reach(a, b), a.extra, b.extra), a.radius - b.radius)
