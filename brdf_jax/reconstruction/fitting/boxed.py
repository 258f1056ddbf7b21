"""Surfaces from the faces' bounding boxes, in a noisy field that has them. Lengths are in cells.

Most faces lie on one of the few surfaces that span their box. A small face has too few nodes for a free fit to find
that, but enough to tell which of those it is. A decoder blurs small faces, so these surfaces are not fitted further.
Those of boxes that were given are held where they are.
"""

import dataclasses
import itertools
from collections.abc import Iterable

import numpy as np
from scipy import optimize

from brdf_jax.geometry.primitives import Primitive, project
from brdf_jax.geometry.vectors import dot
from brdf_jax.reconstruction.evidence.analysis import FieldAnalysis, Samples
from brdf_jax.reconstruction.fitting.least_squares import Fit, fit_simplest, winsorised_rms
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.fitting.spanning import Box, Ring, is_flat, rings_in, surfaces_in
from brdf_jax.reconstruction.tolerances import HELD_SIGMA

DEPTH, MIN_NODES, MAX_NODES = 1.6, 6, 400
"""The nodes this near a face are its evidence. Fewer than that many are none, and more add nothing."""
MAX_ERROR = 1.0
"""The RMS error of a surface that the SDF still bears out. Beyond it, the box holds no face."""
GOOD_ERROR, FREE_NODES, FREE_GAIN = 0.15, 40, 0.5
"""A surface with more error yields to a freer one that is fitted to at least these nodes and has this share of it."""
RING_FAVOUR, HELD_RING_FAVOUR = 0.2, 0.7
"""A ring may have this much more RMS error than a surface for each half, which can follow an uneven circle.
A fine hole that was asked for is drawn wider than its boxes, so those count for more."""
CYLINDER_FAVOUR = 0.75
"""A blurred cylinder bulges a little, so a chamfer or a fillet has to have under this share of its error."""
BOX_ERROR = 0.15
"""The standard deviation of a drawn box's coordinates. Relations may move a surface that spans it by about this."""
SAME_SURFACE = 0.35
"""Faces this near to one surface lie on it. Drawn boxes share their coordinates more closely than that."""


def boxed_patches(analysis: FieldAnalysis) -> list[Patch]:
    """One for each surface. Empty unless the field is noisy and has boxes."""
    if analysis.clean or analysis.boxes is None:
        return []
    boxes = analysis.boxes
    faces = {face: patch for face, box in enumerate(boxes) if (patch := _face_patch(analysis, face, box))}
    found = []
    for a, b in itertools.combinations(list(faces), 2):
        rings = rings_in(boxes[a], boxes[b], exact=b < analysis.given)
        if a in faces and b in faces and (ring := _ring_patch(faces[a], faces[b], rings)):
            found.append(ring)
            del faces[a], faces[b]
    found += [_freed(patch, boxes[face]) for face, patch in faces.items()]
    patches: list[Patch] = []
    for patch in sorted(found, key=lambda patch: (not patch.sigma, -len(patch.samples))):
        if patch.fit.error >= MAX_ERROR:
            continue
        if (place := next((n for n, larger in enumerate(patches) if _lies_on(patch, larger)), None)) is None:
            patches.append(patch)
        else:
            patches[place] = patches[place].joined(patch)
    return [dataclasses.replace(own, offset=own.fit.error * (analysis.size is not None)) for own in patches]


def _lies_on(patch: Patch, other: Patch) -> bool:
    points = project(patch.surface, patch.samples.thinned(MAX_NODES).points)
    heights, normals = other.surface.evaluate(points)
    facing = patch.fit.sense * other.fit.sense * dot(normals, patch.surface.evaluate(points)[1]).mean()
    return bool(patch.surface.kind == other.surface.kind and np.abs(heights).max() < SAME_SURFACE and facing > 0)


def _face_patch(analysis: FieldAnalysis, face: int, box: Box) -> Patch | None:
    rows = analysis.owners == face
    if np.count_nonzero(rows) < MIN_NODES:  # The face is so narrow that it nowhere leads its neighbours clearly.
        rows = (analysis.nearest[0] == face) & (np.abs(analysis.samples.values) < DEPTH)
    samples = analysis.samples[rows]
    if len(samples) < MIN_NODES:
        return None
    few, is_given = samples.thinned(MAX_NODES), face < analysis.given
    best = min((_fit(surface, few) for surface in surfaces_in(box, exact=is_given)), key=lambda fit: fit.error)
    return Patch(best, samples, analysis.support(face), analysis.noise, HELD_SIGMA * is_given)


def _freed(patch: Patch, box: Box) -> Patch:
    """With a free fit, if that is far better."""
    if is_flat(box) or not _may_yield(patch.fit, patch.samples):
        return patch
    free = fit_simplest(patch.samples.thinned(MAX_NODES), patch.noise)
    return dataclasses.replace(patch, fit=free, sigma=0) if free and free.error < FREE_GAIN * patch.fit.error else patch


def _ring_patch(first: Patch, second: Patch, rings: Iterable[Ring]) -> Patch | None:
    """Both faces on one of `rings`, unless they are plainly something else, such as the two sides of a groove."""
    if not (rings := list(rings)):
        return None
    both = dataclasses.replace(first.joined(second), sigma=min(first.sigma, second.sigma))
    few = both.samples.thinned(MAX_NODES)
    fits = (_fit(surface, few) for ring in rings for surface in ring.surfaces())
    best = min(fits, key=lambda fit: fit.error * (CYLINDER_FAVOUR if fit.surface.kind == "cylinder" else 1))
    if _may_yield(best, few):
        taper = min((_taper(ring, few) for ring in rings), key=lambda fit: fit.error)
        if taper.error < FREE_GAIN * best.error:
            best, both = taper, dataclasses.replace(both, sigma=0)
    favour = HELD_RING_FAVOUR if both.sigma else RING_FAVOUR
    return both.refitted(best) if best.error < max(first.fit.error, second.fit.error) + favour else None


def _may_yield(fit: Fit, samples: Samples) -> bool:
    return fit.error > GOOD_ERROR and len(samples) >= FREE_NODES


def _taper(ring: Ring, samples: Samples) -> Fit:
    """A box does not tell how much a cone narrows."""
    best = optimize.minimize_scalar(
        lambda narrowing: _fit(ring.tapered(narrowing), samples).error, bounds=(0, ring.radius), method="bounded"
    )
    return _fit(ring.tapered(best.x), samples)


def _fit(surface: Primitive, samples: Samples) -> Fit:
    """The SDF's slope tells the sense. Its values may not, since a decoder moves a narrow face by half a cell."""
    distances, normals = surface.evaluate(samples.points)
    sense = 1 if dot(normals, samples.normals).sum() >= 0 else -1
    return Fit(surface, sense, winsorised_rms(distances - sense * samples.values), BOX_ERROR)
