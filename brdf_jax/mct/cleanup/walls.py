"""Walls thinner than a cell, which pass between the nodes and would leave holes in the mesh.

Along a grid line through such a wall the SDF falls, and rises again, without changing sign. The node nearer to the
wall is then counted as inside. That makes the wall up to half a cell too thick, which post-processing undoes.

A line here is four nodes in a row: the grid edge in question, nearer end first, and one more node on either side.
"""

import itertools

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.fields.field import Field
from brdf_jax.geometry.components import distinct
from brdf_jax.geometry.vectors import dot, unit
from brdf_jax.mct.stencil import strides_of

MIN_SLOPE = 0.02
"""In cells for each cell: a line along which the SDF changes less runs beside a face, and not through it."""
OPPOSED = -0.7
"""The cosine between the normals of a wall's sides is under this. A line that clips a right-angled edge gives 0."""
V_TOLERANCE = 0.03
"""In cells: how far a curved face may bend the V that its UDF draws along a line through it."""
GROWTH = 3
"""In nodes: how far a wall is followed from where it is sure, towards its rim."""
_AROUND = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def wall_nodes(field: Field) -> Int[np.ndarray, " n"]:
    """The flat indices of the nodes to count as inside."""
    size, sdf = field.resolution, field.sdf.ravel()
    nodes = np.flatnonzero((sdf >= 0) & (sdf < field.cell / 2))
    sure = _sure_nodes(field, nodes)
    if len(sure) == 0:
        return sure
    for _ in range(GROWTH):
        reached = np.zeros(size**3, bool)
        reached[sure[:, None] + _AROUND @ strides_of(size)] = True
        reached[sure] = False
        lines, nodes = _lines(field, nodes[reached[nodes]], dipping=False), nodes[~reached[nodes]]
        sure = distinct(sure, lines[1, _crosses_a_face(field, lines)])
    return sure


def _lines(field: Field, nodes: np.ndarray, dipping: bool) -> Int[np.ndarray, "4 n"]:
    """The lines from `nodes` whose grid edge is outside at both ends, yet could hold a piece of the solid."""
    size, sdf = field.resolution, field.sdf.ravel()
    steps = np.concatenate([strides_of(size), -strides_of(size)])
    here, ahead = sdf[nodes], sdf.take(nodes + steps[:, None], mode="clip")
    possible = (ahead >= here) & (ahead < field.cell - here)
    if dipping:
        possible &= np.roll(ahead, 3, axis=0) > 2 * here + MIN_SLOPE * field.cell
    direction, row = np.divmod(np.flatnonzero(possible), max(len(nodes), 1))
    lines = nodes[row] + steps[direction] * np.arange(-1, 3)[:, None]
    if dipping:
        values = sdf.take(lines, mode="clip").astype(np.float64)
        slopes = np.maximum(values[[0, 3]] - values[1:3], 1e-12)
        lines = lines[:, (slopes[1] > MIN_SLOPE * field.cell) & ((values[1:3] / slopes).sum(axis=0) < 1)]
    rows, z = np.divmod(lines, size)
    places = np.stack([*np.divmod(rows, size), z])
    return lines[:, ((places > 0) & (places < size - 1)).all(axis=(0, 1))]


def _sure_nodes(field: Field, nodes: np.ndarray) -> np.ndarray:
    """Where the SDF alone shows a crossing, between faces that look opposite ways."""
    lines = _lines(field, nodes, dipping=True)
    if lines.size == 0:
        return lines[1]
    one, other = np.split(_normals(field, lines[1:3].ravel(), lines[[0, 3]].ravel()), 2)
    return distinct(lines[1, dot(one, other) < OPPOSED])


def _normals(field: Field, nodes: np.ndarray, at: np.ndarray) -> Float[np.ndarray, "n 3"]:
    """Of the face nearest to each of `nodes`. A squared distance is smooth across its face, so differences work."""
    faces = field.udf.reshape(field.num_faces, -1).take(nodes, axis=1).argmin(axis=0)
    centres, strides = (faces * field.resolution**3 + at)[:, None], strides_of(field.resolution)
    after, before = (field.udf.ravel().take(centres + sign * strides).astype(np.float64) for sign in (1, -1))
    return unit(after**2 - before**2)


def _crosses_a_face(field: Field, lines: np.ndarray) -> Bool[np.ndarray, " n"]:
    """Beside a wall's rim other faces shape the SDF, but the UDF of the wall's own side still draws a V."""
    udf = field.udf.reshape(field.num_faces, -1)
    faces, rows = np.nonzero(udf.take(lines[1], axis=1) < field.cell)
    values = udf[faces, lines[:, rows]].astype(np.float64) / field.cell
    slope = (values[[0, 3]] - values[1:3]).min(axis=0)
    is_v = (slope > 4 * V_TOLERANCE) & (values[1] + values[2] < slope + V_TOLERANCE)
    return np.bincount(rows[is_v], minlength=lines.shape[1]) > 0
