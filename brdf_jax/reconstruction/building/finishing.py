"""From a candidate in cells to a checked `Solid` in millimetres."""

import collections
import math

import numpy as np
from OCP.TopAbs import TopAbs_FACE, TopAbs_SOLID
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad import serialisation
from brdf_jax.cad.shapes import children, surface_kind, transformed, volume_of
from brdf_jax.cad.shells import Rejected
from brdf_jax.cad.tidiness import untidiness
from brdf_jax.cad.validity import MAX_SEARCHED_FACES, check
from brdf_jax.reconstruction.analysis import FieldAnalysis
from brdf_jax.reconstruction.building.deviation import Deviation
from brdf_jax.reconstruction.building.soundness import zero_set_distances
from brdf_jax.reconstruction.solid import Solid

VOLUME_TOLERANCE = 2e-3
"""The share by which reading the STEP file back may change the volume. More means that a face was lost or turned."""


def finish(shape: TopoDS_Shape, rung: str, deviation: Deviation, analysis: FieldAnalysis) -> Solid:
    """Raises `Rejected` unless both the shape and what its STEP file reads back as are valid, and the same."""
    cell = analysis.cell_in_millimetres
    placed = transformed(shape, cell, analysis.corner_in_millimetres)
    # A faceted solid's triangles have already been searched for crossings.
    crossings = rung != "faceted" or len(children(placed, TopAbs_FACE)) <= MAX_SEARCHED_FACES
    check(placed, crossings=crossings)
    step = serialisation.to_step(placed)
    again, volume = serialisation.from_step(step), volume_of(shape) * cell**3
    try:
        check(again, crossings=crossings)
    except Rejected as error:
        raise Rejected(f"read back from STEP, {error}") from error
    if not np.isclose(volume_of(again), volume, rtol=VOLUME_TOLERANCE, atol=0):
        raise Rejected("read back from STEP, it has another volume")
    kinds = dict(collections.Counter(map(surface_kind, children(again, TopAbs_FACE))).most_common())
    apart = zero_set_distances(shape, analysis.given_sdf)
    return Solid(
        rung="freeform" if rung == "analytic" and "spline" in kinds else rung,
        surfaces=kinds,
        bodies=len(children(again, TopAbs_SOLID)),
        volume=volume,
        deviation=deviation.worst * cell,
        rms_deviation=deviation.rms * cell,
        noise=analysis.noise * cell,
        cell=cell,
        _step=step,
        _brep=serialisation.to_brep(placed),
        untidiness=tuple(untidiness(again)),
        hausdorff=math.inf if apart is None else apart.worst * cell,
    )
