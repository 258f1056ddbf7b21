"""From a field, a mesh or a scan to a valid solid: the arguments of `rebuild`, and the evidence that each gives."""

import contextlib
import math
import warnings

import numpy as np
from jaxtyping import Float

from brdf_jax.fields.field import Field
from brdf_jax.fields.part import Part
from brdf_jax.fields.scan import Scan
from brdf_jax.reconstruction import selection
from brdf_jax.reconstruction.evidence.analysis import FieldAnalysis
from brdf_jax.reconstruction.evidence.mesh import MeshEvidence, tolerance_for
from brdf_jax.reconstruction.evidence.points import ScanEvidence
from brdf_jax.reconstruction.kernel import TIME_LIMIT, Failures
from brdf_jax.reconstruction.search import Search, in_kernel
from brdf_jax.reconstruction.solid import EXACT_RUNGS, Solid, SolidField, demoted
from brdf_jax.runtime.errors import BrdfError, Unbounded
from brdf_jax.segmentation.limits import MIN_SIDES
from brdf_jax.segmentation.precision import rounding_error
from brdf_jax.segmentation.roughness import is_scanned


def rebuild(
    field: Field | Part | Scan | np.ndarray,
    *,
    time_limit: float = TIME_LIMIT,
    tolerance: float | None = None,
    min_sides: int = MIN_SIDES,
    align: bool = False,
) -> Solid:
    """The solid of a field, a mesh or a scan, with true planes, cylinders, cones, spheres and tori where they fit.

    Args:
        field: An encoded part or a sample; a sample's boxes suggest its surfaces. Or a `Part`, whose own triangles
            give the solid, with no grid in between. Or the points of a scan in millimetres, shaped (points, 3);
            further columns are ignored. The result of an exact Boolean gives its exact solid.
        time_limit: In seconds: a guard against a hung kernel. Past it, the best solid so far is kept, or else facets,
            with a `RuntimeWarning`. Short of it, one input always gives the same bytes.
        tolerance: For a mesh or a scan: how far the solid may be from it, in millimetres. By default 0.45% of its size.
        min_sides: For a `Part`: a regular polygon with at least this many sides is a circle.
        align: Whether to turn the solid square to the axes, and centre it. Its `transform` then says how it was moved.

    Returns:
        A valid solid in millimetres. Its `rung` says how good it is, and its `strategy` how it was built. If a
        strategy met a bug in this package, another builds the solid, and a `RuntimeWarning` asks for a report.

    Raises:
        BrdfError: The field holds no solid, the part is not closed or has over 2,500,000 triangles, the scan shows
            too little to bound a solid, or an argument is of the wrong kind.
    """
    if not isinstance(field, Field | Part | Scan | np.ndarray):
        raise BrdfError(f"rebuild takes a Field, a Part or an array of points, not {type(field).__name__}; see read.")
    if not 0 < time_limit < math.inf:
        raise BrdfError(f"time_limit is {time_limit}; it must be a positive number of seconds.")
    search = Search(time_limit)
    if isinstance(field, Field):
        if tolerance is not None:
            raise BrdfError("tolerance is for a Part or a scan; a field's solid is as close as its grid allows.")
        solid = (isinstance(field, SolidField) and field.solid) or _of_field(field, search)
    elif isinstance(field, Part):
        solid = _of_mesh(field, tolerance, min_sides, search)
    else:
        solid = _of_scan(field, tolerance, search)
    for caution in solid.cautions:
        warnings.warn(caution, RuntimeWarning, stacklevel=2)
    return aligned(demoted(solid)) if align else demoted(solid)


def aligned(solid: Solid) -> Solid:
    if moved := in_kernel(failures := Failures(), "aligning", _aligned, solid):
        return moved
    raise BrdfError(f"the solid cannot be moved ({[*failures.rejected, *failures.bugs][0]}); do not align it.")


def graded_against(solid: Solid, part: Part, tolerance: float | None = None) -> Solid:
    """The solid of a part's field, with the deviation, the departures and the rung that the part itself gives it."""
    found = in_kernel(Failures(), "field", _regraded, solid, MeshEvidence(part, tolerance_for(part, tolerance)))
    return demoted(found or solid)


def bounds_of(solid: Solid) -> Float[np.ndarray, "2 3"]:
    """The corners of its box; NaN if the kernel cannot tell."""
    found = in_kernel(Failures(), "bounds", _bounds, solid)
    return np.full((2, 3), np.nan) if found is None else found


def part_of_scan(scan: Scan) -> Part:
    """The tessellation of its solid. Raises a `BrdfError` unless that has true faces and is near all of the scan."""
    if (solid := rebuild(scan)).rung not in (*EXACT_RUNGS, "approximate") or not solid.faithful:
        raise BrdfError(f"is a scan whose faces were not all found ({'; '.join(solid.flaws)}); check it with convert.")
    return solid.tessellate()


def _of_field(field: Field, search: Search) -> Solid:
    if not (analysis := FieldAnalysis(field)).has_solid:
        raise BrdfError("the field has no inside: no node of its SDF is negative, and its UDFs show no thin wall.")
    solid = search.best(analysis, selection.plan_for(analysis)) or search.last_resort(analysis)
    return search.result(solid, "check the field's scale and center")


def _of_scan(given: Scan | np.ndarray, tolerance: float | None, search: Search) -> Solid:
    try:
        scan = given if isinstance(given, Scan) else Scan.of(given)
    except BrdfError as error:
        raise BrdfError(f"the array {error}") from None
    if scan.part:
        return _of_mesh(scan.part, tolerance, MIN_SIDES, search)
    evidence = ScanEvidence(scan, tolerance and tolerance_for(scan, tolerance))
    return search.result(search.best(evidence, selection.SCAN_PLAN) or search.last_resort(evidence), "scan it again")


def _of_mesh(part: Part, tolerance: float | None, min_sides: int, search: Search) -> Solid:
    """By its own triangles, which are never further off than the tolerance, unless its points give a better solid."""
    mesh = MeshEvidence.of(part, tolerance, min_sides)

    def points() -> ScanEvidence:
        return ScanEvidence(Scan.of_mesh(mesh.part), tolerance and mesh.tolerance)

    def by_points() -> Solid | None:
        with contextlib.suppress(Unbounded):
            return search.best(points(), selection.SCAN_PLAN)
        return None

    fitted = by_points() if (is_rough := is_scanned(mesh.part)) else None
    if fitted and fitted.deviation <= selection.SCAN_LEEWAY * mesh.tolerance:
        return search.result(fitted, "")
    solid = search.best(mesh, ("mesh",)) or search.last_resort(mesh)
    rounding = rounding_error(mesh.part.points) / np.ptp(mesh.part.points, axis=0).max()
    if not is_rough and selection.may_be_inexact(solid, rounding) and (fitted := by_points()) and solid:
        fitted = graded_against(fitted, mesh.part, mesh.tolerance)
    if is_rough and not solid and not fitted:
        fitted = search.last_resort(points())
    is_better = fitted and (not solid or selection.explains_better(fitted, solid))
    return search.result(fitted if is_better else solid, "repair the mesh, or export it again")


def _aligned(solid: Solid) -> Solid:
    from brdf_jax.reconstruction.building import aligning

    return aligning.aligned(solid)


def _bounds(solid: Solid) -> Float[np.ndarray, "2 3"]:
    from brdf_jax.cad.shapes import bounds

    return bounds(solid.shape)


def _regraded(solid: Solid, mesh: MeshEvidence) -> Solid:
    from brdf_jax.reconstruction.building.finishing import graded
    from brdf_jax.reconstruction.grading.standards import MeshStandard

    return graded(solid, solid.shape, MeshStandard.of(mesh))[0]
