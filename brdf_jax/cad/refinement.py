"""Splits a face's triangles where they stray from its surface.

OpenCascade's mesher can miss the deflection it is asked for tenfold, on splines and on cylinders with curved trims.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.geometry.mesh import Triangles, edge_ids, half_edges

ROUNDS = 5
Points = Float[np.ndarray, "points 3"]
Parameters = Float[np.ndarray, "points 2"]


def refine(
    points: Points, uv: Parameters, triangles: Triangles, surface: Callable[[Parameters], Points], limit: float
) -> tuple[Float[np.ndarray, "all_points 3"], Int[np.ndarray, "pieces 3"]]:
    """Halves inner edges that sag by more than `limit`. Edges on the rim are shared with other faces, and stay."""
    exact, first_new = surface(uv), 0  # Points on the rim follow the edge's curve, which may lie off the surface.
    for _ in range(ROUNDS):
        edges = edge_ids(triangles)
        ends = np.empty((edges.max() + 1, 2), int)
        ends[edges] = half_edges(triangles)
        unseen = np.flatnonzero((np.bincount(edges) == 2) & (ends.max(axis=1) >= first_new))
        middle_uv = uv[ends[unseen]].mean(axis=1)
        middles = surface(middle_uv)
        sags = _distance_to_line(middles, *exact[ends[unseen].T]) > limit
        if not sags.any():
            break
        first_new, new_point = len(points), np.full(len(ends), -1)
        new_point[unseen[sags]] = first_new + np.arange(sags.sum())
        points, exact = (np.concatenate([old, middles[sags]]) for old in (points, exact))
        uv = np.concatenate([uv, middle_uv[sags]])
        triangles = _split(points, triangles, new_point[edges].reshape(-1, 3))
    return points, triangles


def _distance_to_line(points: Points, start: Points, end: Points) -> Float[np.ndarray, " points"]:
    lengths = np.linalg.norm(end - start, axis=1).clip(1e-300)
    return np.linalg.norm(np.cross(points - start, end - start), axis=1) / lengths


def _split(points: Points, triangles: Triangles, middles: Int[np.ndarray, "T 3"]) -> Int[np.ndarray, "pieces 3"]:
    """`middles[t, k]` is the new point on the side from corner k, or -1. The longest such side is split first."""
    done = []
    while len(triangles):
        whole = (middles < 0).all(axis=1)
        done.append(triangles[whole])
        triangles, middles = triangles[~whole], middles[~whole]
        lengths = np.linalg.norm(points[np.roll(triangles, -1, axis=1)] - points[triangles], axis=2)
        turn = (np.where(middles < 0, -1, lengths).argmax(axis=1)[:, None] + np.arange(3)) % 3
        (a, b, c), (m, on_bc, on_ca) = (np.take_along_axis(rows, turn, axis=1).T for rows in (triangles, middles))
        none = np.full(len(m), -1)
        triangles = np.hstack([[a, m, c], [m, b, c]]).T
        middles = np.hstack([[none, none, on_ca], [none, on_bc, none]]).T
    return np.concatenate(done)
