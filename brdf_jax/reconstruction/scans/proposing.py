"""A scan's patches and its SDF, from which its solid is built as a noisy field's is."""

import collections
import dataclasses
import functools

import numpy as np

from brdf_jax.reconstruction.evidence.analysis import FieldAnalysis, Samples
from brdf_jax.reconstruction.evidence.points import Observation
from brdf_jax.reconstruction.fitting.least_squares import scored, winsorised_rms
from brdf_jax.reconstruction.fitting.merging import merge
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.scans.free_form import with_splines
from brdf_jax.reconstruction.scans.gaps import close, find_gaps, unopposed_area
from brdf_jax.reconstruction.scans.grids import signed_grid, unsigned_grid
from brdf_jax.reconstruction.scans.labelling import Labelled
from brdf_jax.reconstruction.scans.orienting import Oriented, oriented
from brdf_jax.runtime.errors import Unbounded
from brdf_jax.runtime.wording import counted, significant
from brdf_jax.segmentation.precision import Placement

MAX_MEASUREMENTS = 100
"""A scanner's errors are not all independent, so no surface counts as surer than this many points would make it."""
SHARED = 0.4
"""Of the error that noise does not explain, as where a mesh rounds a narrow face: how far the whole face may be off."""
MAX_OPEN, MAX_CLOSED, MAX_UNOPPOSED = 0.15, 1.0, 0.8
"""As shares of the area that was seen: the gaps that no surface closes, those that one does, and what has no back."""
LID_SIGMA = 0.3
"""In spacings: how far off a plane may be that only the rim of a gap places."""
ROUGHNESS = 0.1
"""In spacings. Points outline a face only this well, however exact they are."""


def propose(labelled: Labelled, observation: Observation) -> tuple[list[Patch], FieldAnalysis]:
    """Raises a `BrdfError` if the points bound no solid."""
    if not labelled.surfaces:
        raise Unbounded("no surface fits its points, so it bounds no solid; check that it is the scan of one part.")
    cloud, senses = oriented(labelled)
    noise = max(observation.noise, ROUGHNESS * float(np.median(cloud.spacings)))
    analysis = FieldAnalysis.of_distances(signed_grid(cloud, observation.shape), observation.placement, noise)
    gaps = find_gaps(cloud, analysis.carrier, 2 * noise + observation.blur)
    closure, seen = close(gaps, labelled.surfaces, senses.tolist(), noise), float((cloud.spacings**2).sum())
    if max(closure.open / MAX_OPEN, closure.closed / MAX_CLOSED, unopposed_area(cloud, gaps) / MAX_UNOPPOSED) > seen:
        raise _unbounded(labelled, observation.placement)
    if closure.fillings:
        cloud = functools.reduce(Oriented.joined, closure.fillings, cloud)
        cloud = cloud[np.minimum(cloud.points, np.subtract(observation.shape, 1) - cloud.points).min(axis=1) > 1]
        analysis = FieldAnalysis.of_distances(signed_grid(cloud, observation.shape), observation.placement, noise)
    patches, measured = [], labelled.members
    for number, (surface, sense) in enumerate(zip(closure.surfaces, closure.senses, strict=True)):
        own = cloud[cloud.labels == number]
        if number < len(measured):
            points = labelled.cloud.points[measured[number]]
            excess = np.sqrt(max(winsorised_rms(surface.distance(points)) ** 2 - observation.noise**2, 0))
            sigma = np.hypot(observation.noise / np.sqrt(min(len(points), MAX_MEASUREMENTS)), SHARED * excess)
        else:
            points, sigma = own.points, LID_SIGMA * float(np.median(cloud.spacings))
        samples = Samples(points, np.zeros(len(points)), own.normals[: len(points)])
        patches.append(Patch(scored(surface, sense, samples), samples, unsigned_grid(own), observation.noise, sigma))
    patches = merge(with_splines(patches, labelled, cloud, observation.blur))
    return [dataclasses.replace(patch, noise=noise) for patch in patches], analysis


def _unbounded(labelled: Labelled, placement: Placement) -> Unbounded:
    found, members = [], labelled.members
    for number in np.argsort(-members.sizes, kind="stable").tolist():
        surface = labelled.surfaces[number].centred(labelled.cloud.points[members[number]].mean(axis=0))
        place = significant(surface.origin * placement.unit + placement.centre)
        line = {
            "kind": surface.kind,
            "points": len(members[number]),
            "position_mm": place,
            "axis": significant(surface.axis),
        }
        found.append(line | ({"radius_mm": significant(surface.radius * placement.unit)} if surface.radius else {}))
    kinds = ", ".join(
        counted(count, kind, "tori" * (kind == "torus"))
        for kind, count in collections.Counter(own["kind"] for own in found).items()
    )
    remedy = "scan it from more sides and merge the views or, if it is a thin sheet, scan it more finely"
    return Unbounded(f"shows too little of the part to bound a solid (it has {kinds}); {remedy}.", found)
