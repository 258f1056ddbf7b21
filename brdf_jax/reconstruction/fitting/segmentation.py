"""From a field to its surfaces: one for each UDF where that works, and grown from the SDF where it does not."""

import itertools

import numpy as np
from scipy import spatial

from brdf_jax.geometry.primitives import Primitive
from brdf_jax.geometry.vectors import dot, norm
from brdf_jax.reconstruction.evidence.analysis import FieldAnalysis, Samples
from brdf_jax.reconstruction.fitting.least_squares import KINDS, UNKNOWNS, Fit, fit_kind, fit_simplest, winsorised_rms
from brdf_jax.reconstruction.fitting.merging import merge
from brdf_jax.reconstruction.fitting.narrow_faces import edge_points, narrow_samples
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.fitting.region_growing import grow_patches
from brdf_jax.reconstruction.fitting.splines import fit_spline
from brdf_jax.reconstruction.tolerances import CURVED_ERROR, PLANE_ERROR

MAX_PATCHES = 150
"""More mean that the field is no CAD solid. A clean field may have one for each of its UDFs besides."""
EDGE_REACH = 0.35
"""In cells. The foot of a sample one cell under a square edge is 0.29 from both surfaces."""
SHARP_EDGE = np.radians(25)
"""Surfaces that meet at less may be two pieces of one free-form face."""
MAX_SPLINE_ERROR = 0.3
"""In cells. Real faces fit within 0.1. Beyond this, the spline is crumpled through nodes that are no one sheet, and
OpenCascade may take over five minutes to intersect it."""


def find_patches(analysis: FieldAnalysis) -> list[Patch]:
    """Empty if the field is nothing like a CAD solid."""
    if not analysis.is_distance or (not analysis.clean and analysis.sdf.values.min() >= 0):
        return []
    found, limit = _face_patches(analysis), MAX_PATCHES + len(analysis.udfs) * analysis.clean
    patches: list[Patch] = []
    for patch in found.values():
        patches += _improved(patch, analysis)
        if len(patches) > limit:
            return []
    patches += grow_patches(unexplained(patches, analysis), analysis, _tolerance(analysis), tries=40)
    return merge(patches) if 0 < len(patches) <= limit else []


def unexplained(patches: list[Patch], analysis: FieldAnalysis) -> Samples:
    """The samples next to the surface that none of the patches comes near."""
    samples = analysis.samples[np.abs(analysis.samples.values) < 0.8]
    if analysis.clean:  # Ties are edges, and a thin wall's normals mean nothing.
        samples = analysis.samples[(np.abs(analysis.samples.values) < 0.8) & (analysis.owners >= 0)]
    for patch in sorted(patches, key=lambda patch: -len(patch.samples)):
        rows = np.flatnonzero(patch.support.at(samples.points.astype(np.intp)) < 0.8 + 1 + 3 * analysis.noise)
        near = np.abs(patch.fit.residuals(samples[rows])) < 0.25 + 3 * analysis.noise
        samples = samples[np.delete(np.arange(len(samples)), rows[near])]
    return samples


def _tolerance(analysis: FieldAnalysis) -> float:
    return 0.01 + 2.5 * analysis.noise


def _face_patches(analysis: FieldAnalysis) -> dict[int, Patch]:
    inner = {face: _inner_samples(analysis, face) for face in range(len(analysis.udfs))}
    found: dict[int, Patch] = {}
    for face in sorted(inner, key=lambda face: -len(inner[face])):
        if _is_broad(inner[face], analysis) and (patch := _fit_broad(analysis, face, inner[face], found)):
            found[face] = patch
    narrow = [face for face in inner if face not in found and analysis.clean]
    for _ in range(2):  # One narrow face may need another's surface.
        for face in narrow:
            if patch := _fit_narrow(analysis, face, inner[face], found):
                found[face] = patch
        left = [face for face in narrow if face not in found or not _is_tight(found[face].fit)]
        narrow = left if len(left) < len(narrow) else []
    return found


def _inner_samples(analysis: FieldAnalysis, face: int) -> Samples:
    """A network rounds off edges, so in its fields the half of a face that is nearer to them is left out."""
    rows = np.flatnonzero(analysis.owners == face)
    if analysis.decoded and len(rows) > 60:
        lead = analysis.least[1, rows] - analysis.least[0, rows]
        rows = rows[lead >= min(np.median(lead), 1.2)]
    return analysis.samples[rows]


def _is_broad(samples: Samples, analysis: FieldAnalysis) -> bool:
    if not analysis.clean:
        return len(samples) >= 8
    return len(samples) >= 30 and np.linalg.eigvalsh(np.cov(samples.points.T))[0] > 0.09


def _is_tight(fit: Fit) -> bool:
    return fit.error < (PLANE_ERROR if fit.surface.kind == "plane" else CURVED_ERROR)


def _hints(analysis: FieldAnalysis, face: int, samples: Samples, found: dict[int, Patch]) -> list[Primitive]:
    """The primitives of the nearest faces that are already known."""
    nodes = samples.thinned(40).points.round().astype(np.intp)
    contact = {
        other: int(np.sum(analysis.udfs[other].at(nodes) < 0.9 * analysis.band)) for other in found if other != face
    }
    nearest = [found[other].surface for other in sorted(contact, key=lambda n: -contact[n])[:4] if contact[other]]
    return [surface for surface in nearest if isinstance(surface, Primitive)]


def _fit_broad(analysis: FieldAnalysis, face: int, samples: Samples, found: dict[int, Patch]) -> Patch | None:
    fit = fit_simplest(samples, analysis.noise, _hints(analysis, face, samples, found))
    return None if fit is None else Patch(fit, samples, analysis.support(face), analysis.noise)


def _fit_narrow(analysis: FieldAnalysis, face: int, inner: Samples, found: dict[int, Patch]) -> Patch | None:
    """Few samples fit many surfaces, so each fit also has to pass through the rough points of the face's outline."""
    known = {other: patch.fit for other, patch in found.items() if other != face and _is_tight(patch.fit)}
    readings, outline = list(narrow_samples(analysis, face, inner, known)), edge_points(analysis, face, 0.03)
    hints, best, least = _hints(analysis, face, readings[-1], found), None, np.inf
    for kind, samples in itertools.product(KINDS, readings):
        if len(samples) > UNKNOWNS[kind.kind] and (fit := fit_kind(kind, samples, hints, thorough=True)):
            stray = winsorised_rms(fit.surface.distance(outline.points)) if len(outline) else 0.0
            # The two rims of a hole in a thin plate lie on a sphere too, so that kind has to fit better.
            rank = UNKNOWNS[kind.kind] + 2 * (kind.kind == "sphere")
            score = (fit.error + 0.2 * max(stray - 0.02, 0) + 1e-4) * 1.5**rank
            if score < least:
                best, least = Patch(_facing_out(fit, samples), samples, analysis.support(face), 0.0), score
                if _is_tight(fit) and stray < 0.04:
                    break
    return best


def _facing_out(fit: Fit, samples: Samples) -> Fit:
    """Points that are all on the surface fit either sense."""
    if samples.values.any():
        return fit
    agreement = dot(fit.surface.evaluate(samples.points)[1], samples.normals).sum()
    return Fit(fit.surface, 1 if agreement >= 0 else -1, fit.error)


def _improved(patch: Patch, analysis: FieldAnalysis) -> list[Patch]:
    """The patch itself if its primitive fits; otherwise a few primitives that do, or a spline."""
    error, noise = patch.fit.error, analysis.noise
    if error < 2 * CURVED_ERROR + 1.8 * noise:
        return [patch]
    near = patch.samples[np.abs(patch.samples.values) < 1.2]
    pieces = grow_patches(near, analysis, _tolerance(analysis), tries=24 if noise else 2)
    if not noise and any(_is_exact_piece(piece, near) for piece in pieces):
        pieces = grow_patches(near, analysis, _tolerance(analysis), tries=40)
    covered = sum(len(piece.samples) for piece in pieces) / max(len(near), 1)
    if noise and covered > 0.6 and len(pieces) <= 6:
        return pieces
    is_tight = pieces and all(_is_tight(piece.fit) for piece in pieces)
    if not noise and is_tight and (covered > 0.95 or _covers_all_but_edges(pieces, near)):
        return pieces
    spline = fit_spline(patch.samples, noise)
    limit = min(error / (2.5 if noise else 1.5), MAX_SPLINE_ERROR)
    return [patch.refitted(spline) if spline is not None and spline.error < limit else patch]


def _covers_all_but_edges(pieces: list[Patch], whole: Samples) -> bool:
    """Within one UDF nothing marks the samples beside a sharp edge, which fit neither of its surfaces."""
    taken = spatial.KDTree(Samples.join([piece.samples for piece in pieces]).points)
    feet = whole[taken.query(whole.points)[0] > 0].feet
    sums, counts = np.zeros_like(feet), np.zeros(len(feet))
    for piece in pieces:
        distances, normals = piece.surface.evaluate(feet)
        is_near = np.abs(distances) < EDGE_REACH
        sums, counts = sums + piece.fit.sense * normals * is_near[:, None], counts + is_near
    is_at_edge = norm(sums) < counts * np.cos(SHARP_EDGE / 2)
    return bool(np.count_nonzero(~is_at_edge) < 0.05 * len(whole))


def _is_exact_piece(piece: Patch, whole: Samples) -> bool:
    """A small piece of any smooth surface is nearly a primitive, but a large one is not so by chance."""
    return _is_tight(piece.fit) and len(piece.samples) > max(0.05 * len(whole), 100)
