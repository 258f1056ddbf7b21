"""Faces and edges smaller than the mesh's triangles, which the three-way rule drops, breaks or joins wrongly.

Two moves mend them. A face that is missing is planted where its neighbours fail to meet. An edge whose faces do not
meet at either end is painted over by the faces at its ends: they lie between its two sides.
"""

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.fields.field import Field
from brdf_jax.mct import contact
from brdf_jax.mct.cleanup.painting import Stroke, paint
from brdf_jax.mct.cleanup.survey import Survey, vertex_faces

NEAR = 2.0
"""In cells: a face is painted only on points that it is this near to."""
PROGRESS = 0.9
"""A move must bring the gaps of its vertices under this share of what they were."""
BULGE = 0.5
"""A face that fills a gap, a fillet say, may be twice as far from its middle as the sides are."""
EDGE_SAMPLES, SEED_SAMPLES = 16, 12
"""Points tried along an edge, and for a missing face. Each costs a search, whatever the edge's length."""
PROBES = [4, 7, 11]
"""The samples, at about each quarter of an edge, where the gap between its sides is measured. Their median counts."""
SEED_BAND = 0.5
"""In cells: a missing face is tried at the border points that are at most this much farther than the nearest."""
MAX_STROKES, MAX_ROUNDS = 64, 6
"""They bound the time on a field that no move can mend. What is left is reported as doubtful vertices."""


def mend(survey: Survey, field: Field, tolerance: float) -> Survey:
    """`tolerance`, in cells, is the least gap that counts."""
    for _ in range(MAX_ROUNDS):
        seeds, new_udfs = _seeds(survey, field, tolerance)
        if painted := paint(survey.mesh, seeds):
            survey = survey.repainted(*painted, np.append(survey.udfs, new_udfs))
        elif painted := paint(survey.mesh, _strips(survey, field, tolerance)):
            survey = survey.repainted(*painted, survey.udfs)
        else:
            break
    return survey


def _strips(survey: Survey, field: Field, tolerance: float) -> list[Stroke]:
    """Paints edges that end at a false vertex, the surest first, if the vertices that this makes are truer."""
    end_gaps = np.append(survey.gaps, 0)[survey.chains.ends]
    edges = np.flatnonzero(end_gaps.max(axis=1) > tolerance)
    if len(edges) == 0:
        return []
    edges = edges[np.argsort(-end_gaps[edges].min(axis=1), kind="stable")[: 2 * MAX_STROKES]]
    samples, steps = _sample(survey, edges)
    to_ends = contact.nearby(field, samples[:, :, None], survey.udfs[survey.end_faces[edges]][:, None])
    near = to_ends.min(axis=2).max(axis=1) < NEAR
    if not near.any():
        return []
    edges, samples, steps, handovers = edges[near], samples[near], steps[near], to_ends[near].max(axis=2).argmin(axis=1)

    widths, after = _try_painting(survey, edges, samples, handovers)
    first, last = survey.udfs[survey.end_faces[edges]].T
    false_edge = (widths > tolerance) & (after < PROGRESS * end_gaps[edges].sum(axis=1))
    # The balls leave scallops along an edge, so a very narrow gap may pass for contact. New vertices still tell.
    wanted = np.flatnonzero(false_edge | ((first != last) & (after < tolerance)))
    order = wanted[np.lexsort([-widths[wanted], after[wanted] > tolerance])][:MAX_STROKES]
    return [_stroke(survey, edges[k], steps[k, handovers[k]]) for k in order]


def _sample(survey: Survey, edges: np.ndarray) -> tuple[Float[np.ndarray, "n samples 3"], Int[np.ndarray, "n samples"]]:
    """Points spread along each edge, and their places in its chain."""
    first, last = survey.chains.offsets[edges, None], survey.chains.offsets[edges + 1, None] - 1
    steps = (last - first) * np.arange(EDGE_SAMPLES) // (EDGE_SAMPLES - 1)
    return survey.mesh.points[survey.chains.points[first + steps]], steps


def _try_painting(
    survey: Survey, edges: np.ndarray, samples: np.ndarray, handovers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gap between each edge's two sides, and the summed gaps of the vertices that painting it would make."""
    (left, right), (first, last) = survey.udfs[survey.chains.faces[edges].T], survey.udfs[survey.end_faces[edges].T]
    sets = np.array([[left, first, last], [right, first, last], *[[left, right, right]] * len(PROBES)])
    starts = [samples[np.arange(len(edges)), handovers]] * 2 + [samples[:, probe] for probe in PROBES]
    _, gaps = survey.contacts.meeting_points(np.concatenate(starts), sets.transpose(0, 2, 1).reshape(-1, 3))
    gaps = gaps.reshape(len(sets), -1)
    return np.sort(gaps[2:], axis=0)[len(PROBES) // 2], np.where(first == last, 0, gaps[0] + gaps[1])


def _stroke(survey: Survey, edge: int, handover: int) -> Stroke:
    """The face at the edge's start takes it up to `handover`, and the face at its end takes the rest."""
    chain = survey.chains[edge]
    return Stroke(chain, np.where(np.arange(len(chain)) <= min(handover, len(chain) - 2), *survey.end_faces[edge]))


def _seeds(survey: Survey, field: Field, tolerance: float) -> tuple[list[Stroke], Int[np.ndarray, " n"]]:
    """A stroke for each missing UDF that lies in a gap, with a new face's number, and those UDFs."""
    missing = np.flatnonzero(np.bincount(survey.udfs, minlength=field.num_faces) == 0)[:MAX_STROKES]
    if len(missing) == 0 or len(survey.chains) == 0:
        return [], missing[:0]
    points, faces, udfs = _seed_sites(survey, field, missing, tolerance)
    if len(points) == 0:
        return [], udfs
    places, gaps = survey.contacts.meeting_points(survey.mesh.points[points], survey.udfs[faces])
    evidence = gaps - BULGE * contact.distances(field, places, udfs).clip(0)
    best = {}
    for site in np.argsort(evidence, kind="stable"):
        if evidence[site] > tolerance:
            best[udfs[site]] = site
    sites = sorted(best.values(), key=lambda site: -evidence[site])
    strokes = [Stroke(points[[site]], np.array([len(survey.udfs) + k])) for k, site in enumerate(sites)]
    return strokes, udfs[sites]


def _seed_sites(survey: Survey, field: Field, missing: np.ndarray, tolerance: float) -> tuple[np.ndarray, ...]:
    """For each missing UDF, the false vertices and a few other border points near it: points, their faces, the UDF."""
    chains, false = survey.chains, survey.gaps > tolerance
    inner = ~np.isin(chains.points, chains.corners)
    points = np.concatenate([chains.corners[false], chains.points[inner]])
    faces = np.concatenate([vertex_faces(chains)[false], chains.faces[chains.owners()[inner]][:, [0, 1, 1]]])
    sites = []
    for distances in contact.nearby(field, survey.mesh.points[points], missing[:, None]):
        near = np.flatnonzero(distances < min(NEAR, distances.min(initial=NEAR) + SEED_BAND))
        vertices = np.flatnonzero(distances[: false.sum()] < NEAR)
        sites.append(np.concatenate([kind[:: len(kind) // SEED_SAMPLES + 1] for kind in (vertices, near)]))
    rows = np.concatenate(sites)
    return points[rows], faces[rows], missing.repeat([len(own) for own in sites])
