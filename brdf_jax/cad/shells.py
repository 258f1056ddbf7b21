"""From closed shells to bodies with voids."""

from collections.abc import Iterable

from OCP.BRep import BRep_Builder, BRep_Tool
from OCP.BRepClass3d import BRepClass3d_SolidClassifier
from OCP.TopAbs import TopAbs_IN, TopAbs_VERTEX
from OCP.TopoDS import TopoDS, TopoDS_Shape, TopoDS_Shell, TopoDS_Solid

from brdf_jax.cad.shapes import children, one_shape, open_shell, solid_of, volume_of


class Rejected(Exception):
    """A candidate could not be built, or failed a check. The message says which."""


def shell_of(faces: Iterable[TopoDS_Shape]) -> TopoDS_Shell:
    """Marked as closed, which the checks then test."""
    shell = open_shell(faces)
    shell.Closed(True)
    return shell


def bodies_of(shells: list[TopoDS_Shape]) -> TopoDS_Shape:
    """A solid, or a compound of several. Each shell must be oriented consistently, but may be inside out."""
    if not shells:
        raise Rejected("the surfaces enclose nothing")
    sized = [(volume_of(solid_of([shell])), shell) for shell in shells]
    outward = [shell if size > 0 else shell.Reversed() for size, shell in sorted(sized, key=lambda s: -abs(s[0]))]
    classifiers = [BRepClass3d_SolidClassifier(solid_of([shell])) for shell in outward[:-1]]
    bodies: dict[int, TopoDS_Solid] = {}
    for place, shell in enumerate(outward):
        parent = next((other for other in reversed(range(place)) if _holds(classifiers[other], shell)), None)
        if parent in bodies:
            BRep_Builder().Add(bodies[parent], shell.Reversed())
        else:
            bodies[place] = solid_of([shell])
    return one_shape(list(bodies.values()))


def _holds(classifier: BRepClass3d_SolidClassifier, shell: TopoDS_Shape) -> bool:
    classifier.Perform(BRep_Tool.Pnt_s(TopoDS.Vertex(children(shell, TopAbs_VERTEX)[0])), 1e-7)
    return classifier.State() == TopAbs_IN
