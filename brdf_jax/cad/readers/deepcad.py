"""DeepCAD's `cad_json`: a construction sequence, rebuilt as solids. As in that data set, new bodies are joined."""

from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.TopAbs import TopAbs_SOLID
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.readers.sequence import Extrusion, parse
from brdf_jax.cad.shapes import children, compound
from brdf_jax.cad.sketching import ModellingError, combine, extrude, merge_faces
from brdf_jax.runtime.errors import BrdfError, Skipped

GAP = 1e-5
"""Millimetres within which faces count as touching: Onshape's own tolerance."""


def load(data: bytes) -> list[TopoDS_Shape]:
    solids: list[TopoDS_Shape] = []
    for extrusion in parse(data):
        try:
            solids = _apply(extrusion, solids)
        except ModellingError as error:
            raise BrdfError(f"cannot be rebuilt ({extrusion.name}: {error}); use its STEP file from ABC.") from error
    if not solids:
        raise Skipped("holds no solid: its sequence extrudes nothing, or cuts everything away.")
    return solids


def _apply(extrusion: Extrusion, solids: list[TopoDS_Shape]) -> list[TopoDS_Shape]:
    tools = [extrude(plane, loops, *extrusion.heights) for plane, loops in extrusion.profiles]
    if not solids:
        if extrusion.operation != "join":
            return []
        solids, tools = tools[:1], tools[1:]
    shape = combine(extrusion.operation, compound(solids), tools, GAP) if tools else solids[0]
    return [_merged(solid) for solid in children(shape, TopAbs_SOLID)]


def _merged(solid: TopoDS_Shape) -> TopoDS_Shape:
    merged = merge_faces(solid)
    return merged if BRepCheck_Analyzer(merged).IsValid() else solid
