"""Marching Cubes and Triangles as the paper words it: one cube, and one triangle, at a time."""

import functools
import itertools

import numpy as np

from brdf_jax.mct.cubes import NODE_MARGIN
from brdf_jax.mct.equal_udfs import CUT_MARGIN
from brdf_jax.mct.table import CORNERS, CUBE_EDGES, case_table


def slow_mct(sdf, udf):
    """Each triangle's three corners in cells, and its UDF. The solid must stay clear of the grid's border."""

    @functools.cache
    def on_grid_edge(edge):
        a, b = edge
        t = np.clip(float(sdf[a]) / (float(sdf[a]) - float(sdf[b])), NODE_MARGIN, 1 - NODE_MARGIN)
        return (1 - t) * np.array(a) + t * np.array(b), (1 - t) * udf[:, *a] + t * udf[:, *b]

    pieces = []
    for triangle in _marching_cubes(sdf):
        pieces += _three_way_rule(*zip(*map(on_grid_edge, triangle), strict=True))
    return np.array([corners for corners, _ in pieces]), np.array([label for _, label in pieces])


def _marching_cubes(sdf):
    for origin in itertools.product(range(len(sdf) - 1), repeat=3):
        corners = [tuple(origin + offset) for offset in CORNERS]
        case = sum(1 << k for k, corner in enumerate(corners) if sdf[corner] < 0)
        edges = [(corners[k], corners[k | 1 << axis]) for k, axis in CUBE_EDGES]
        for triangle in case_table()[case]:
            if triangle[0] >= 0:
                yield [edges[k] for k in triangle]


def _three_way_rule(points, values):
    labels = [int(np.argmin(own)) for own in values]

    def crossing(a, b):
        at_a, at_b = (values[k][labels[a]] - values[k][labels[b]] for k in (a, b))
        return points[a] + np.clip(at_a / (at_a - at_b), CUT_MARGIN, 1 - CUT_MARGIN) * (points[b] - points[a])

    turns = [(0, 1, 2), (1, 2, 0), (2, 0, 1)]
    if len(set(labels)) == 1:
        return [(points, labels[0])]
    if len(set(labels)) == 2:
        a, b, c = next(turn for turn in turns if labels[turn[1]] == labels[turn[2]])
        return [
            ((points[a], crossing(a, b), crossing(a, c)), labels[a]),
            ((points[b], points[c], crossing(a, b)), labels[b]),
            ((points[c], crossing(a, c), crossing(a, b)), labels[b]),
        ]
    first, second, third = np.array(values, np.float64).T[labels]
    weights = np.linalg.solve([first - second, first - third, np.ones(3)], [0, 0, 1]).clip(0)
    junction = (CUT_MARGIN + (1 - 3 * CUT_MARGIN) * weights / weights.sum()) @ np.array(points)
    return [
        piece
        for a, b, c in turns
        for piece in (
            ((points[a], crossing(a, b), junction), labels[a]),
            ((points[a], junction, crossing(a, c)), labels[a]),
        )
    ]
