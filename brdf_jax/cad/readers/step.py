"""STEP (AP203, AP214 and AP242), in millimetres whatever unit the file uses."""

import io
import re
from collections.abc import Sequence

from OCP.BRep import BRep_Tool
from OCP.IFSelect import IFSelect_RetDone
from OCP.Interface import Interface_Check
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_FACE
from OCP.TopLoc import TopLoc_Location
from OCP.TopoDS import TopoDS, TopoDS_Shape

from brdf_jax.cad.readers.content import plain_text
from brdf_jax.cad.repair.pipeline import bodies_of
from brdf_jax.cad.shapes import children, compound, solids_of
from brdf_jax.cad.tessellation import stored_mesh
from brdf_jax.fields.part import Part
from brdf_jax.runtime.errors import BrdfError, Skipped

_SOLID = re.compile(rb"=\s*(?:MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP)\s*\(")


def load(data: bytes) -> Sequence[TopoDS_Shape | Part | BrdfError]:
    """OpenCascade drops what it cannot build without a word, so what it gives is counted against the text."""
    text = plain_text(data)
    if b"ISO-10303-21" not in text[:65536]:
        raise BrdfError("is not a STEP file (it does not start with ISO-10303-21); export it again.")
    if b"END-ISO-10303-21" not in text:
        raise BrdfError("is truncated (END-ISO-10303-21 is missing); copy or export it again.")
    reader = STEPControl_Reader()
    if reader.ReadStream("input.step", io.BytesIO(text)) != IFSelect_RetDone:
        raise BrdfError("is not valid STEP; export it again.")
    parsing = reader.StepModel().GlobalCheck(True)
    reader.TransferRoots()
    shape = compound(reader.Shape(n) for n in range(1, reader.NbShapes() + 1))
    if _has_no_surfaces(shape) and (mesh := stored_mesh(shape)):
        return bodies_of(mesh)

    # Faults in names and colours are common and harmless; only one that costs a face counts.
    damage = None
    if parsing.NbFails() and _distinct(children(shape, TopAbs_FACE)) < max(text.count(b"ADVANCED_FACE"), 1):
        damage = BrdfError(f"is damaged, and has lost geometry ({_first_fault(parsing)}); copy or export it again.")
    try:
        solids = solids_of(shape)
    except Skipped as error:
        if damage or (_SOLID.search(text) and not children(shape, TopAbs_FACE)):
            raise damage or _unbuilt() from error
        raise
    if damage or _distinct(solids) < len(_SOLID.findall(text)):
        return [*solids, damage or _unbuilt()]
    return solids


def _has_no_surfaces(shape: TopoDS_Shape) -> bool:
    """AP242 can hold triangles alone."""
    return all(BRep_Tool.Surface_s(TopoDS.Face(face)) is None for face in children(shape, TopAbs_FACE))


def _distinct(shapes: list[TopoDS_Shape]) -> int:
    """Counting an assembly's instances once."""
    return len({hash(shape.Located(TopLoc_Location())) for shape in shapes})


def _first_fault(parsing: Interface_Check) -> str:
    try:
        return parsing.CFail(1, True)[:120]
    except UnicodeError:
        return "a syntax error"


def _unbuilt() -> BrdfError:
    return BrdfError("holds a solid that OpenCascade cannot build; repair it in a CAD program.")
