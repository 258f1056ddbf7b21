"""Where a candidate is another kind of part than a noisy field draws, however near the two may be.

The zero set gives the numbers of bodies and through-holes. Each UDF marks a face, which is flat if its box is, and
otherwise as flat or round as the SDF is over it. Lengths are in cells.
"""

import dataclasses
from typing import Self

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_ShapeEnum, TopAbs_SHELL, TopAbs_VERTEX, TopAbs_WIRE
from OCP.TopoDS import TopoDS, TopoDS_Shape
from scipy import spatial

from brdf_jax.cad.containers import ShapeIndex
from brdf_jax.cad.shapes import children, surface_kind
from brdf_jax.geometry.components import components, distinct
from brdf_jax.geometry.primitives import Cone, Cylinder, Plane
from brdf_jax.geometry.vectors import Points
from brdf_jax.reconstruction.analysis import FieldAnalysis, Samples
from brdf_jax.reconstruction.building.deviation import face_triangles, scatter
from brdf_jax.reconstruction.fitting.boxed import MAX_ERROR
from brdf_jax.reconstruction.fitting.least_squares import fit_kind, fit_simplest
from brdf_jax.reconstruction.fitting.spanning import is_flat
from brdf_jax.reconstruction.isosurface import Isosurface

MIN_NODES, MAX_NODES = 30, 200
"""Over one face. Fewer cannot tell flat from round, and more tell no better."""
ROUND_ERROR = 0.2
"""A face is plainly round if the best plane has this RMS error, as a quarter circle of radius 2.5 has."""
CLEAR_FIT = 0.5
"""And if a cylinder or cone has under this share of that error. A UDF that strays over an edge has neither fit."""
BLUR_RADIUS = 2.0
"""A decoder rounds the end of a thin wall to about this radius, so a tighter curve proves nothing."""
CHANGED_SHARE = 2 / 3
"""A face is changed if this share of it lies on the other kind. Up to a third may be nearest to its neighbours."""
DEFLECTION, SPACING, MAX_POINTS = 0.2, 1.0, 20_000
"""Of the points on a candidate. They only have to say which face is nearest."""


@dataclasses.dataclass(frozen=True)
class Drawing:
    """What a field shows beyond doubt."""

    shells: int
    handles: int
    flat_faces: list[Points]
    round_faces: list[Points]

    @classmethod
    def of(cls, analysis: FieldAnalysis, mesh: Isosurface) -> Self:
        """`mesh` is the zero set without its specks."""
        shells = len(distinct(components(len(mesh.points), mesh.sides)))
        euler = len(mesh.points) - len(mesh.triangles) // 2
        drawing = cls(shells, shells - euler // 2, [], [])
        for face in range(len(analysis.udfs)) if analysis.is_distance else ():
            samples = analysis.samples[analysis.owners == face].thinned(MAX_NODES)
            if len(samples) < MIN_NODES or not (plane := fit_kind(Plane, samples)):
                continue
            flat_box = analysis.boxes is not None and is_flat(analysis.boxes[face])
            if plane.error < (MAX_ERROR if flat_box else ROUND_ERROR / 2):
                drawing.flat_faces.append(samples.feet)
            elif plane.error > ROUND_ERROR and _is_round(samples, plane.error, analysis.noise):
                drawing.round_faces.append(samples.feet)
        return drawing

    def departures(self, shape: TopoDS_Shape) -> tuple[str, ...]:
        """In words, one for each kind of change."""
        shells = len(children(shape, TopAbs_SHELL))
        handles = shells - _euler_characteristic(shape) // 2
        counts = {"bodies and cavities": (shells, self.shells), "through-holes": (handles, self.handles)}
        found = [f"its number of {name} is {own}, not {drawn}" for name, (own, drawn) in counts.items() if own != drawn]
        faces = children(shape, TopAbs_FACE)
        corners, owners = face_triangles(faces, DEFLECTION)
        points, _, _, triangles = scatter(corners, SPACING, MAX_POINTS)
        tree, flat = spatial.KDTree(points), np.array([surface_kind(face) == "plane" for face in faces])
        for drawn, was_flat, words in (
            (self.round_faces, False, "round face flat"),
            (self.flat_faces, True, "flat face round"),
        ):
            if any((flat[owners[triangles[tree.query(feet)[1]]]] != was_flat).mean() > CHANGED_SHARE for feet in drawn):
                found.append(f"it makes a {words}")
        return tuple(found)


def _is_round(samples: Samples, plane_error: float, noise: float) -> bool:
    fit = fit_simplest(samples, noise, kinds=(Cylinder, Cone))
    if fit is None or not isinstance(fit.surface, Cone):  # A cylinder is a `Cone` too.
        return False
    return fit.error < CLEAR_FIT * plane_error and fit.surface.radius > BLUR_RADIUS


def _euler_characteristic(shape: TopoDS_Shape) -> int:
    """Of the boundary. A seam cuts every closed face open, so a face is a disc with a hole for each further wire."""
    vertices, edges, faces, wires = (
        _distinct(shape, kind) for kind in (TopAbs_VERTEX, TopAbs_EDGE, TopAbs_FACE, TopAbs_WIRE)
    )
    poles = sum(BRep_Tool.Degenerated_s(TopoDS.Edge(edge)) for edge in edges)
    return len(vertices) - (len(edges) - poles) + 2 * len(faces) - len(wires)


def _distinct(shape: TopoDS_Shape, kind: TopAbs_ShapeEnum) -> list[TopoDS_Shape]:
    index = ShapeIndex()
    return list({index.Add(each): each for each in children(shape, kind)}.values())
