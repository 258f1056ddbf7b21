"""The last rung: a solid of flat triangles, valid by construction, for any field with an inside."""

import collections
from collections.abc import Iterator

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_MakeVertex
from OCP.Geom import Geom_Plane
from OCP.gp import gp_Dir, gp_Pnt
from OCP.TopoDS import TopoDS_Face, TopoDS_Shape, TopoDS_Wire
from scipy import ndimage

from brdf_jax.cad.shells import bodies_of, shell_of
from brdf_jax.geometry.decimation import decimate
from brdf_jax.geometry.isosurface import Volume, count_handles, marching_cubes, marching_tetrahedra, simple_volumes
from brdf_jax.geometry.mesh import Triangles, normals, shells
from brdf_jax.geometry.self_intersection import crossing_triangles
from brdf_jax.geometry.vectors import Points
from brdf_jax.reconstruction.analysis import FieldAnalysis

GOALS = [(4, 0.08), (400, 0.25), (800, 1.0), (1200, np.inf)]
"""Triangles to get down to, and the RMS error in cells that may be spent on getting there."""
MAX_TRIANGLES, MAX_HANDLES = 2000, 40
WALL = 0.6
"""A wall that passes between the nodes is thickened to this on either side."""


def faceted_meshes(analysis: FieldAnalysis) -> Iterator[tuple[Points, Triangles]]:
    """Closed meshes that do not cross themselves, the most faithful first."""
    sdf = solid_values(analysis)
    goals = GOALS if analysis.clean else GOALS[1:]
    for values, stride in simple_volumes(sdf):
        for mesher in (marching_cubes, marching_tetrahedra):
            points, triangles = mesher(values)
            if len(triangles) == 0:
                continue
            if count_handles(points, triangles) > MAX_HANDLES:
                break
            points, triangles = decimate(points * stride, triangles, goals)
            if len(triangles) > MAX_TRIANGLES:
                break
            if not crossing_triangles(points, triangles).any():
                yield points, triangles
    points, triangles = marching_tetrahedra(np.full((1, 1, 1), -1.0))  # Only specks are left: the deepest one.
    yield points + np.argwhere(sdf == sdf.min())[0], triangles


def solid_values(analysis: FieldAnalysis) -> Volume:
    """The SDF; in a clean field, walls that hold too few nodes to hang together are made thick enough."""
    sdf = analysis.sdf.values
    if not analysis.clean:
        return np.where(analysis.inside == (sdf < 0), sdf, np.where(analysis.inside, np.float32(-1), np.float32(1)))
    stranded = (sdf < 0.55) & (ndimage.minimum_filter(sdf, 5) > -0.4)
    if sdf.min() >= 0:
        return sdf - max(np.float32(WALL), sdf.min() + np.float32(0.1))
    return np.where(ndimage.maximum_filter(stranded, 5), sdf - np.float32(WALL), sdf) if stranded.sum() >= 8 else sdf


def faceted_solid(points: Points, triangles: Triangles) -> TopoDS_Shape:
    builder, edges, bodies = BRep_Builder(), {}, collections.defaultdict(list)
    vertices = [BRepBuilderAPI_MakeVertex(gp_Pnt(*point)).Vertex() for point in points.tolist()]
    body = shells(len(points), triangles)
    for (a, b, c), normal in zip(triangles.tolist(), normals(points, triangles).tolist(), strict=True):
        face, wire = TopoDS_Face(), TopoDS_Wire()
        builder.MakeFace(face, Geom_Plane(gp_Pnt(*points[a]), gp_Dir(*normal)), 1e-7)
        builder.MakeWire(wire)
        for start, end in ((a, b), (b, c), (c, a)):
            if (end, start) not in edges:
                edges[start, end] = BRepBuilderAPI_MakeEdge(vertices[start], vertices[end]).Edge()
            builder.Add(wire, edges[end, start].Reversed() if (end, start) in edges else edges[start, end])
        wire.Closed(True)
        builder.Add(face, wire)
        bodies[body[a]].append(face)
    return bodies_of([shell_of(faces) for faces in bodies.values()])
