"""The two-sided Hausdorff distance between a solid and the zero set of an SDF, which decides whether it is faithful.

Unlike `deviation`, it forgives nothing: a speck or a crack in the field counts in full. Lengths are in cells.
"""

import math

import numpy as np
from jaxtyping import Float
from OCP.TopAbs import TopAbs_FACE
from OCP.TopoDS import TopoDS_Shape
from scipy import ndimage

from brdf_jax.cad.shapes import children
from brdf_jax.fields.distance import Surface
from brdf_jax.fields.field import Field
from brdf_jax.geometry.mesh import Corners
from brdf_jax.geometry.vectors import Points
from brdf_jax.reconstruction.building.deviation import DEFLECTION, Deviation, face_triangles, scatter

Volume = Float[np.ndarray, "R R R"]
SPACING, MAX_POINTS = 0.4, 60_000
"""Of the points on the solid. Between them the distance can be about half the spacing greater."""


def zero_set_distances(shape: TopoDS_Shape, sdf: Volume) -> Deviation | None:
    """`shape` and `sdf` are in cells. None if the SDF has no zero set, or a face cannot be meshed."""
    corners = _triangles(shape, DEFLECTION)
    return None if corners is None else _distances(corners, sdf)


def cells_from_field(shape: TopoDS_Shape, field: Field) -> float:
    """The Hausdorff distance of a shape in millimetres; infinite where `zero_set_distances` has no answer."""
    cell = field.cell * field.scale
    if (corners := _triangles(shape, DEFLECTION * cell)) is None:
        return math.inf
    distances = _distances((corners - field.to_millimetres(np.full(3, -1.0))) / cell, field.sdf / field.cell)
    return math.inf if distances is None else distances.worst


def _triangles(shape: TopoDS_Shape, deflection: float) -> Corners | None:
    faces = children(shape, TopAbs_FACE)
    corners, owners = face_triangles(faces, deflection)
    return corners if len(np.unique(owners)) == len(faces) else None


def _distances(corners: Corners, sdf: Volume) -> Deviation | None:
    if len(on_field := _crossings(sdf)) == 0:
        return None
    on_solid = scatter(corners, SPACING, MAX_POINTS)[0]
    middle = len(sdf) / 2  # Open3D works in float32.
    to_solid = Surface(corners - middle).distance(on_field - middle)
    to_field = np.abs(ndimage.map_coordinates(sdf, on_solid.T, order=1, cval=np.abs(sdf).max()))
    return Deviation(np.concatenate([on_field, on_solid]), np.concatenate([to_solid, to_field]))


def _crossings(sdf: Volume) -> Points:
    """Where the SDF changes sign along the grid's lines: the points of its marching cubes mesh."""
    found = []
    for axis, step in enumerate(np.eye(3, dtype=np.intp)):
        nodes = np.argwhere(np.diff(sdf < 0, axis=axis))
        here, there = sdf[tuple(nodes.T)], sdf[tuple((nodes + step).T)]
        found.append(nodes + (here / (here - there))[:, None] * step)
    return np.concatenate(found)
