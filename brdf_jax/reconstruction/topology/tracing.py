"""Finding and following, numerically, the curve in which two surfaces cross or touch."""

from collections.abc import Callable

import numpy as np

from brdf_jax.geometry.primitives import Surface, project
from brdf_jax.geometry.vectors import Points, Values, Vector, cross, dot, norm, unit

LONGEST_STEP, SHORTEST_STEP = 2.0, 0.01
"""In cells. A curve that needs shorter steps has reached a singular point."""
TURN_PER_STEP = 0.13
"""In radians. A cubic through such steps stays within sewing tolerance of the curve."""
MAX_STEPS = 500
"""Enough to go round the whole grid twice."""
NUDGE = 1e-5
"""In cells: the step of the finite differences."""


def onto_crossing(a: Surface, b: Surface, points: Points, rounds: int = 14) -> tuple[Points, Points, Values]:
    """Newton's method on both distances at once: the points, the curve's direction there, and what is still missed."""
    for _ in range(rounds):
        (f, m), (g, n) = a.evaluate(points), b.evaluate(points)
        miss = np.maximum(np.abs(f), np.abs(g))
        if miss.max() < 1e-9:
            break
        cos = dot(m, n)
        step = ((f - cos * g)[:, None] * m + (g - cos * f)[:, None] * n) / (1 + 1e-12 - cos * cos)[:, None]
        points = points - step / np.maximum(norm(step), 1)[:, None]
    return points, cross(m, n), miss


def onto_contact(a: Surface, b: Surface, points: Points) -> tuple[Points, Values]:
    """Gauss-Newton to where the normals are parallel. The miss is the gap between the surfaces there."""
    probes = np.vstack([np.zeros(3), NUDGE * np.eye(3)])
    for _ in range(10):
        points = project(a, points)
        around = (points[:, None] + probes).reshape(-1, 3)
        (f, m), (g, n) = a.evaluate(around), b.evaluate(around)
        residuals = np.column_stack([f, cross(m, n)]).reshape(-1, 4, 4)
        slopes = (residuals[:, 1:] - residuals[:, :1]) / NUDGE
        # Along the contact nothing changes, and the ridge keeps a slight misfit from pulling the points along it.
        ridge = 1e-4 * (slopes[..., 1:] ** 2).sum(axis=(1, 2)) + 1e-12
        normal = slopes @ slopes.transpose(0, 2, 1) + ridge[:, None, None] * np.eye(3)
        step = np.linalg.solve(normal, slopes @ residuals[:, 0, :, None])[..., 0]
        length = norm(step)
        points = points - step / np.maximum(length, 1)[:, None]
        if length.max() < 1e-9:
            break
    return points, np.abs(g[::4]) + norm(residuals[:, 0, 1:])


def follow(a: Surface, b: Surface, start: Vector, wanted: Callable[[Vector], bool]) -> Points:
    """The crossing through `start`, both ways, while it is wanted. If it closes, it ends as it starts."""
    direction = unit(onto_crossing(a, b, start[None])[1][0])
    forward, closed = _march(a, b, start, direction, wanted)
    if closed:
        return np.array([start, *forward, start])
    backward, _ = _march(a, b, start, -direction, wanted)
    return np.array([*backward[::-1], start, *forward])


def _march(
    a: Surface, b: Surface, start: Vector, direction: Vector, wanted: Callable[[Vector], bool]
) -> tuple[list[Vector], bool]:
    points: list[Vector] = []
    here, step, bend = start, 0.2, np.zeros(3)
    for _ in range(MAX_STEPS):
        if len(points) > 4 and norm(start - here) < 1.5 * step and unit(start - here) @ direction > 0.9:
            return points, True
        guess = here + step * direction + step * step / 2 * bend
        (there,), (tangent,), (miss,) = onto_crossing(a, b, guess[None])
        # Where two branches cross, the surfaces give no direction: keep straight on.
        onward = unit(tangent) * np.copysign(1, tangent @ direction) if norm(tangent) > 1e-4 else direction
        turn = max(float(norm(onward - direction)), 2 * float(norm(there - guess)) / step)
        if miss > 1e-6 or turn > 2 * TURN_PER_STEP:
            step /= 2.3
            if step < SHORTEST_STEP:
                break
            continue
        points.append(there)
        here, direction, bend = there, onward, (onward - direction) / step
        step = min(step * min(TURN_PER_STEP / (turn + 1e-9), 1.5), LONGEST_STEP)
        if not wanted(here):
            break
    return points, False
