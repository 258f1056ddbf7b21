"""Whether a valid solid is a part that a designer could have made: one body of primitives, with no sliver."""

from OCP.BRep import BRep_Tool
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SOLID
from OCP.TopoDS import TopoDS, TopoDS_Shape

from brdf_jax.cad.shapes import area_of, children, length_of, size_of, surface_kind

MOST_ANALYTIC_FACES, MOST_FLAT_TRIANGLES = 120, 8
"""Beyond these, a solid of planes is a mesh in disguise."""
SLIVER = 5e-3
"""As a share of the longest side: a quarter of a cell at 64³. A shorter edge or a narrower face is an accident."""


def untidiness(shape: TopoDS_Shape) -> list[str]:
    """Each reason that the shape is not tidy, in words; none if it is."""
    reasons = []
    if (bodies := len(children(shape, TopAbs_SOLID))) != 1:
        reasons.append(f"it has {bodies} bodies")
    if reason := _why_not_analytic(shape):
        reasons.append(reason)
    elif slivers(shape):
        reasons.append(f"it has an edge or a face under {SLIVER:.1%} of its size")
    return reasons


def is_analytic(shape: TopoDS_Shape) -> bool:
    return not _why_not_analytic(shape)


def slivers(shape: TopoDS_Shape) -> list[TopoDS_Shape]:
    """The edges that are too short, and the faces that are too narrow: twice the area over the perimeter."""
    least = SLIVER * size_of(shape)
    edges = [edge for edge in children(shape, TopAbs_EDGE) if not BRep_Tool.Degenerated_s(TopoDS.Edge(edge))]
    narrow = [face for face in children(shape, TopAbs_FACE) if 2 * area_of(face) < least * length_of(face)]
    return [edge for edge in edges if length_of(edge) < least] + narrow


def _why_not_analytic(shape: TopoDS_Shape) -> str:
    faces = children(shape, TopAbs_FACE)
    if len(faces) > MOST_ANALYTIC_FACES:
        return f"it has {len(faces)} faces"
    if "spline" in map(surface_kind, faces):
        return "it has a free-form face"
    triangles = sum(surface_kind(face) == "plane" and len(children(face, TopAbs_EDGE)) == 3 for face in faces)
    return f"it has {triangles} flat triangles" if triangles > MOST_FLAT_TRIANGLES else ""
