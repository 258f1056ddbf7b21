"""Shapes from CadQuery, build123d and plain OCP. They are known by their members, so neither package is imported."""

from typing import Any

from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.serialisation import to_brep
from brdf_jax.cad.shapes import compound
from brdf_jax.runtime.errors import BrdfError


def brep_of(model: Any) -> bytes:
    """The BREP file of a shape, a `Workplane`, an `Assembly`, a `BuildPart`, or a list of these."""
    if not (shapes := _shapes_in(model)):
        raise BrdfError(f"the {type(model).__name__} holds no shape; give a path, or a shape with a solid in it.")
    return to_brep(compound(shapes))


def _shapes_in(model: Any) -> list[TopoDS_Shape]:
    if isinstance(model, TopoDS_Shape):
        return [] if model.IsNull() else [model]
    if isinstance(model, list | tuple):
        return [shape for item in model for shape in _shapes_in(item)]
    if hasattr(model, "toCompound"):  # CadQuery's Assembly.
        return _shapes_in(model.toCompound())
    if hasattr(model, "vals"):  # CadQuery's Workplane, whose stack may hold only the faces last selected.
        return _shapes_in(model.vals() if model.solids().size() else _context_solid(model))
    try:
        inner = model.part if hasattr(model, "part") else model.wrapped  # build123d's BuildPart; a shape of either.
    except (AttributeError, AssertionError, ValueError):  # An empty shape of build123d refuses to be unwrapped.
        return []
    return _shapes_in(inner)


def _context_solid(workplane: Any) -> Any:
    try:
        return workplane.findSolid()
    except ValueError:
        return workplane.vals()
