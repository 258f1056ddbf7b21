"""An OpenCascade solid as a closed, labelled mesh that is fine enough to fit surfaces to."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Surface
from OCP.BRepBuilderAPI import BRepBuilderAPI_Copy
from OCP.BRepMesh import BRepMesh_IncrementalMesh
from OCP.IMeshTools import IMeshTools_MeshAlgoType, IMeshTools_Parameters
from OCP.ShapeAnalysis import ShapeAnalysis_ShapeTolerance
from OCP.ShapeFix import ShapeFix_Shape
from OCP.ShapeUpgrade import ShapeUpgrade_ShapeDivideClosed
from OCP.TopAbs import TopAbs_FACE, TopAbs_REVERSED, TopAbs_SHELL
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS, TopoDS_Shape

from brdf_jax.cad.refinement import refine
from brdf_jax.cad.shapes import OPEN_SURFACE, bounds, children, compound, sew, size_of, transformed
from brdf_jax.fields.part import Part
from brdf_jax.geometry.mesh import normals, signed_volume
from brdf_jax.geometry.welding import close_cracks, weld
from brdf_jax.runtime.errors import BrdfError, Skipped

DEFLECTION = 5e-5
"""Asked of the mesher, as a share of the size. The promise is twice this."""
OVERSHOOT, SAG = 1.8, 1.4
"""In deflections: a face that the mesher reports as worse than the first is refined to the second."""
ANGLE = 0.2
"""In radians, between neighbouring triangles, so that a hole far smaller than the part is still round."""
SAME_POINT, CRACKS = 1e-9, (1e-7, 1e-5, 1e-4)
"""As shares of the size: points that are always welded, and the gaps that are closed, in turn, in an open mesh."""
WIDEST_CRACK = 1e-3
"""Each face's mesh may leave an edge by the solid's tolerance, so those gaps are closed too, up to this share."""
COMFORTABLE_SIZES = (1.0, 1e4)
"""OpenCascade's tolerances are absolute, so a solid outside these sizes is meshed at another scale."""


def split_seams(solid: TopoDS_Shape) -> TopoDS_Shape:
    """Cuts each closed face, such as a whole cylinder, in two (paper, section 5)."""
    splitter = ShapeUpgrade_ShapeDivideClosed(solid)
    splitter.SetNbSplitPoints(1)
    splitter.Perform()
    return splitter.Result()


def count_faces(solid: TopoDS_Shape) -> int:
    """Before the seam split, which can only add to them."""
    return len(children(solid, TopAbs_FACE))


def tessellate(solid: TopoDS_Shape, source: str = "") -> Part:
    """Splits the seams and meshes the solid, healing it if the mesh does not close."""
    low, high = bounds(solid)
    size = (high - low).max()
    if not 0 < size < 1e50:
        raise BrdfError("holds a solid with no finite size; repair it in a CAD program.")
    if not COMFORTABLE_SIZES[0] <= size <= COMFORTABLE_SIZES[1]:
        center, factor = (low + high) / 2, 100 / size
        scaled = tessellate(transformed(solid, factor, -factor * center), source)
        return dataclasses.replace(scaled, points=scaled.points / factor + center)

    for shape, settings in _attempts(solid, size):
        if part := _mesh(shape, settings, size):
            return dataclasses.replace(part, source=source)
    if not all(map(BRep_Tool.IsClosed_s, children(solid, TopAbs_SHELL))):
        raise Skipped(OPEN_SURFACE)
    raise BrdfError("holds a solid that gives no closed mesh, even after healing; repair it in a CAD program.")


def rough_mesh(solid: TopoDS_Shape, size: float) -> Part | None:
    """A quick mesh with the same faces as `tessellate` gives, or None if it is not closed."""
    return _mesh(split_seams(_copy(solid)), _settings(size * 1e-3, angle=0.6), size)


def loose_mesh(shape: TopoDS_Shape) -> Part | None:
    """The fewest triangles that show each face to be flat or curved, not yet joined."""
    BRepMesh_IncrementalMesh(copy := _copy(shape), _settings(DEFLECTION * size_of(shape)))
    return stored_mesh(copy)


def _attempts(solid: TopoDS_Shape, size: float) -> Iterator[tuple[TopoDS_Shape, IMeshTools_Parameters]]:
    """Each works on a copy: splitting and healing change edges in place, and instances share them."""
    usual, other_mesher = _settings(DEFLECTION * size), _settings(DEFLECTION * size)
    other_mesher.MeshAlgo = IMeshTools_MeshAlgoType.IMeshTools_MeshAlgoType_Delabella
    yield split_seams(_copy(solid)), usual
    yield split_seams(_copy(solid)), other_mesher
    yield _healed(split_seams(_healed(_copy(solid)))), usual
    yield split_seams(_copy(solid)), _settings(DEFLECTION * size / 4)
    if sewn := sew(compound(children(_copy(solid), TopAbs_FACE))):
        yield split_seams(compound(sewn)), usual


def _settings(deflection: float, angle: float = ANGLE) -> IMeshTools_Parameters:
    settings = IMeshTools_Parameters()
    settings.Deflection, settings.Angle = deflection, angle
    return settings


def _copy(shape: TopoDS_Shape) -> TopoDS_Shape:
    return BRepBuilderAPI_Copy(shape, False, False).Shape()


def _healed(shape: TopoDS_Shape) -> TopoDS_Shape:
    fix = ShapeFix_Shape(shape)
    fix.SetMaxTolerance(1e-3 * size_of(shape))
    fix.Perform()
    return fix.Shape()


def stored_mesh(shape: TopoDS_Shape, deflection: float = np.inf) -> Part | None:
    """The triangles that the faces hold, not yet joined; None if they hold none."""
    patches = [patch for face in children(shape, TopAbs_FACE) if (patch := face_mesh(face, deflection))]
    if not patches:
        return None
    points, triangles = zip(*patches, strict=True)
    starts = np.cumsum([0, *map(len, points)])
    return Part(
        np.concatenate(points),
        np.concatenate([own + start for own, start in zip(triangles, starts, strict=False)]),
        np.repeat(np.arange(len(patches)), list(map(len, triangles))),
    )


def _mesh(shape: TopoDS_Shape, settings: IMeshTools_Parameters, size: float) -> Part | None:
    BRepMesh_IncrementalMesh(shape, settings)
    if (loose := stored_mesh(shape, settings.Deflection)) is None:
        return None
    widest = min(2 * ShapeAnalysis_ShapeTolerance().Tolerance(shape, 1) / size, WIDEST_CRACK)
    part = close_cracks(weld(loose, SAME_POINT * size), (*CRACKS, widest))
    if part is not None and signed_volume(part.points[part.triangles]) < 0:
        return dataclasses.replace(part, triangles=np.ascontiguousarray(part.triangles[:, ::-1]))
    return part


def face_mesh(face: TopoDS_Shape, deflection: float = np.inf) -> tuple[np.ndarray, np.ndarray] | None:
    """The points and triangles that the face holds, refined where they sag by more than `deflection` allows."""
    place = TopLoc_Location()
    mesh = BRep_Tool.Triangulation_s(TopoDS.Face(face), place)
    if mesh is None or not mesh.NbTriangles():
        return None
    points = np.array([mesh.Node(n).Coord() for n in range(1, mesh.NbNodes() + 1)])
    triangles = np.array([mesh.Triangle(n).Get() for n in range(1, mesh.NbTriangles() + 1)]) - 1
    if mesh.HasUVNodes() and mesh.Deflection() > OVERSHOOT * deflection:
        surface = BRepAdaptor_Surface(TopoDS.Face(face.Located(TopLoc_Location())), False)
        uv = np.array([mesh.UVNode(n).Coord() for n in range(1, mesh.NbNodes() + 1)])

        def on_surface(places: np.ndarray) -> np.ndarray:
            return np.array([surface.Value(u, v).Coord() for u, v in places.tolist()]).reshape(-1, 3)

        points, triangles = refine(points, uv, triangles, on_surface, SAG * deflection)
    is_reversed = face.Orientation() == TopAbs_REVERSED
    if mesh.HasNormals():  # A file's own. OpenCascade may wind strips and fans against them.
        stated = np.array([mesh.Normal(n).Coord() for n in range(1, mesh.NbNodes() + 1)])
        is_reversed ^= bool((normals(points, triangles) * stated[triangles[:, 0]]).sum() < 0)
    if not place.IsIdentity():
        move = place.Transformation()
        matrix = np.array([[move.Value(row, column) for column in (1, 2, 3, 4)] for row in (1, 2, 3)])
        points = points @ matrix[:, :3].T + matrix[:, 3]
        is_reversed ^= move.IsNegative()
    return points, triangles[:, ::-1] if is_reversed else triangles
