"""The border between two faces as their UDFs show it, for surfaces too nearly tangent to be intersected.

Across such a border an error of a tenth of a cell hardly shows, since both surfaces are there.
"""

import numpy as np
from scipy import interpolate

from brdf_jax.geometry.components import clusters, distinct
from brdf_jax.geometry.primitives import Surface
from brdf_jax.geometry.vectors import Points, dot, norm
from brdf_jax.reconstruction.fitting.curves import TracedCurve
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.fitting.splines import unrolled

ON_FACE = 0.07
"""In cells: a point is on a face if the face's UDF puts it this near."""
DAMPING = 1.05
"""One would be Newton's method. This much more keeps a point from sliding where surfaces cross at under about 18°."""
OVERRUN = 0.5
"""How far a border's curve goes on past its ends."""


def border_points(a: Patch, b: Patch) -> Points:
    """The nearest points of either face that are also on the other."""
    found = []
    for own, other in ((a, b), (b, a)):
        feet = own.feet[other.support.interpolate(own.feet) < 1]
        found.append(feet[other.support.distance_bound(feet) < ON_FACE + other.tolerance])
    points = np.concatenate(found)
    return points[
        np.maximum(np.abs(a.surface.distance(points)), np.abs(b.surface.distance(points))) < 0.1 + a.tolerance
    ]


def border_curves(a: Surface, b: Surface, points: Points) -> list[tuple[TracedCurve, Points]]:
    """A curve for each stretch of the points, with the two ends of the stretch."""
    labels = clusters(points, 2.5)
    stretches = [points[labels == label] for label in distinct(labels)]
    return [_smooth_curve(a, b, own) for own in stretches if len(own) > 3 and norm(np.ptp(own, axis=0)) > 0.5]


def _smooth_curve(a: Surface, b: Surface, points: Points) -> tuple[TracedCurve, Points]:
    t = unrolled(points)[:, 0]
    for _ in range(3):
        low, high = t.min() - OVERRUN, t.max() + OVERRUN
        knots = np.pad(np.linspace(low, high, int((high - low) / 2) + 2), 3, "edge")
        basis = interpolate.BSpline(knots, np.eye(len(knots) - 4), 3)
        design, bending = basis(t), basis(np.linspace(low, high, 2 * len(knots)), 2)
        poles = np.linalg.solve(design.T @ design + 0.02 * bending.T @ bending, design.T @ points)
        spline = interpolate.BSpline(knots, poles, 3)
        tangents = spline(t, 1)
        t = t + (dot(points - spline(t), tangents) / (dot(tangents, tangents) + 1e-3)).clip(-0.5, 0.5)
    steps = np.linspace(t.min() - OVERRUN, t.max() + OVERRUN, int(1.5 * np.ptp(t)) + 6)
    return TracedCurve(onto_both(a, b, spline(steps))), spline([t.min(), t.max()])


def onto_both(a: Surface, b: Surface, points: Points, damped: float = DAMPING) -> Points:
    """Onto the intersection where the surfaces cross; where they are tangent, only to halfway between them."""
    for _ in range(4):
        (f, m), (g, n) = a.evaluate(points), b.evaluate(points)
        cos = dot(m, n)
        step = (damped * f - cos * g)[:, None] * m + (damped * g - cos * f)[:, None] * n
        points = points - step / (damped**2 - cos**2)[:, None]
    return points
