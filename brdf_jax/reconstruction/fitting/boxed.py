"""Surfaces from the faces' bounding boxes, in a decoded field that has them. Lengths are in cells.

Most faces are a plane or a cylinder that spans the box, square to the grid. A small face has too few nodes for a free
fit to find that, but enough to tell which of these few surfaces it is. A decoder blurs small faces, so these
surfaces are not fitted further.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from brdf_jax.geometry.primitives import Cylinder, Plane, Primitive, project
from brdf_jax.geometry.vectors import dot
from brdf_jax.reconstruction.analysis import FieldAnalysis, Samples
from brdf_jax.reconstruction.fitting.least_squares import Fit, fit_simplest, winsorised_rms
from brdf_jax.reconstruction.fitting.patches import Patch

Box = Float[np.ndarray, "2 3"]
FLAT_DEPTH = 0.6
"""A thinner box holds a plane: no arc that the grid shows would fit in it."""
DEPTH, MIN_NODES, MAX_NODES = 1.6, 6, 400
"""The nodes this near a face are its evidence. Fewer than that many are none, and more add nothing."""
MAX_ERROR = 1.0
"""The RMS error of a surface that the SDF still bears out. Beyond it, the box holds no face."""
GOOD_ERROR, FREE_NODES, FREE_GAIN = 0.15, 40, 0.5
"""A surface with more error yields to a free fit, of a cone say, to at least these nodes and with this share of it."""
SAME_SURFACE = 0.35
"""Faces this near to one surface lie on it. Drawn boxes share their coordinates more closely than that."""
SAME_RADIUS = 0.75
"""A quarter circle's box is square to within this."""


def is_flat(box: Box) -> bool:
    return bool((box[1] - box[0]).min() < FLAT_DEPTH)


def boxed_patches(analysis: FieldAnalysis) -> list[Patch]:
    """One for each surface. Empty unless the field is decoded and has boxes."""
    boxes = enumerate(analysis.boxes) if analysis.decoded and analysis.boxes is not None else ()
    found = [patch for face, box in boxes if (patch := _face_patch(analysis, face, box))]
    patches: list[Patch] = []
    for patch in sorted(found, key=lambda patch: -len(patch.samples)):
        if (place := next((n for n, larger in enumerate(patches) if _lies_on(patch, larger)), None)) is None:
            patches.append(patch)
        else:
            patches[place] = patches[place].joined(patch)
    return patches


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
    few = samples.thinned(MAX_NODES)
    best = min((_fit(surface, few) for surface in _spanning(box)), key=lambda fit: fit.error)
    if best.error > GOOD_ERROR and len(few) >= FREE_NODES and not is_flat(box):
        free = fit_simplest(few, analysis.noise)
        best = free if free and free.error < FREE_GAIN * best.error else best
    return Patch(best, samples, analysis.support(face), analysis.noise) if best.error < MAX_ERROR else None


def _fit(surface: Primitive, samples: Samples) -> Fit:
    distances = surface.distance(samples.points)
    sense = 1 if distances @ samples.values >= 0 else -1
    return Fit(surface, sense, winsorised_rms(distances - sense * samples.values))


def _spanning(box: Box) -> Iterator[Primitive]:
    """The plane of a flat box. Or else, along each axis, the diagonal planes, the arches and the quarter circles."""
    centre, half, axes = box.mean(axis=0), (box[1] - box[0]) / 2, np.eye(3)
    if is_flat(box):
        yield Plane(centre, axes[half.argmin()])
        return
    for (u, v, along), sign in itertools.product(itertools.permutations(range(3)), (1, -1)):
        height, width = 2 * half[u], half[v]
        radius = (width**2 + height**2) / (2 * height) if height < width else width
        yield Cylinder(centre + sign * (half[u] - radius) * axes[u], axes[along], radius)
        if u < v:
            yield Plane(centre, (half[v] * axes[u] + sign * half[u] * axes[v]) / np.hypot(half[u], half[v]))
        if u < v and 2 * abs(half[u] - half[v]) < SAME_RADIUS:
            for other in (1, -1):
                corner = centre + sign * half[u] * axes[u] + other * half[v] * axes[v]
                yield Cylinder(corner, axes[along], half[u] + half[v])
