"""Pieces of a label that the UDFs do not bear out.

A piece's lead at a point is how much nearer its own face is than the face of any larger neighbour. Ties outside a
sharp edge leave further pieces of a label that never lead by much; noise leaves pieces whose lead is mere noise.
A model may also draw one face twice, and the twins then share it out by chance.
"""

import numpy as np
from jaxtyping import Int

from brdf_jax.fields.noise import EXACT
from brdf_jax.geometry.components import distinct
from brdf_jax.mct.labels import SurfaceUdfs
from brdf_jax.mct.pieces import Pieces, find_pieces

STRAY_LEAD = 0.6
"""In cells: the lead that any piece of a label but its largest must reach somewhere."""
NOISE_LEAD = 2.0
"""The mean lead that every piece must have, in multiples of the field's noise."""
WIDTH_LEAD = 0.25
"""A narrow face cannot lead by much, so it is asked for no more than this times its points per border crossing."""
TWIN_LEAD, TWIN_NOISE = 0.6, 5.0
"""In cells, and in multiples of the noise: neighbours are twins if neither's mean lead over the other reaches these."""
TWIN_SAMPLES = 32
"""Points of the larger neighbour at which a twin is tested; only a mean is needed."""
MAX_ROUNDS = 8
"""An island within an island takes a round more. The limit ends the work on pure noise."""


def absorb_islands(edges: Int[np.ndarray, "2 n"], pieces: Pieces, udfs: SurfaceUdfs, noise: float) -> Pieces:
    """Gives each weak piece to its larger neighbours."""
    for _ in range(MAX_ROUNDS):
        labels = _absorb_once(edges, pieces, udfs, noise)
        if labels is None:
            break
        pieces = find_pieces(edges, labels)
    return pieces


def _absorb_once(edges: np.ndarray, pieces: Pieces, udfs: SurfaceUdfs, noise: float) -> np.ndarray | None:
    count = len(pieces.udfs)
    sizes = np.bincount(pieces.of_points)
    rank = np.argsort(np.argsort(sizes, kind="stable"))
    largest = np.zeros(udfs.field.num_faces, np.intp)
    np.maximum.at(largest, pieces.udfs, rank)
    further = rank < largest[pieces.udfs]
    doubtful = further | (noise > EXACT)
    if not doubtful.any():
        return None

    ends = pieces.of_points[edges]
    ends = ends.compress(ends[0] != ends[1], axis=1)
    small, large = np.where(rank[ends[0]] < rank[ends[1]], ends, ends[::-1])
    heirs = np.zeros((len(largest), count), bool)
    heirs[pieces.udfs[large], small] = doubtful[small]
    points = np.flatnonzero(np.take(heirs.any(axis=0), pieces.of_points))
    owners = pieces.of_points[points]
    offers, takers = _best_offers(udfs, heirs, owners, points)
    leads = offers - udfs.at(pieces.udfs[owners], points)
    stands_out = np.bincount(owners, leads > STRAY_LEAD + NOISE_LEAD * noise, count) > 0
    widths = sizes / np.maximum(np.bincount(ends.ravel(), minlength=count), 1)
    mean_leads = np.bincount(owners, leads, count) / sizes
    strong = (mean_leads >= np.minimum(NOISE_LEAD * noise, WIDTH_LEAD * widths)) & (stands_out | ~further)
    limit = min(TWIN_LEAD, TWIN_NOISE * noise)
    if noise > EXACT and (suspect := (strong & (mean_leads < limit))[small]).any():
        strong[_twins(small[suspect], large[suspect], pieces, udfs, limit)] = False
    weak = ~strong[owners]
    if not weak.any():
        return None
    labels = pieces.labels
    labels[points[weak]] = takers[weak]
    return labels


def _twins(small: np.ndarray, large: np.ndarray, pieces: Pieces, udfs: SurfaceUdfs, limit: float) -> np.ndarray:
    """The small pieces whose UDF lies all over a large neighbour too. A narrow face lies only along its rim."""
    small, large = np.divmod(distinct(small * len(pieces.udfs) + large), len(pieces.udfs))
    sizes, order = np.bincount(pieces.of_points), np.argsort(pieces.of_points, kind="stable")
    steps = sizes[large, None] * np.arange(TWIN_SAMPLES) // TWIN_SAMPLES
    samples = order[(np.cumsum(sizes) - sizes)[large, None] + steps]
    leads = udfs.at(pieces.udfs[small, None], samples) - udfs.at(pieces.udfs[large, None], samples)
    return small[leads.mean(axis=1) < limit]


def _best_offers(
    udfs: SurfaceUdfs, heirs: np.ndarray, owners: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At each point, the least value among its piece's heirs (UDFs of larger neighbours), and whose that is."""
    offers, takers = np.full(len(points), np.inf, np.float32), np.zeros(len(points), np.intp)
    for udf in np.flatnonzero(heirs.any(axis=1)).tolist():
        rows = np.flatnonzero(heirs[udf][owners])
        values = udfs.at(udf, points[rows])
        better = values < offers[rows]
        offers[rows[better]], takers[rows[better]] = values[better], udf
    return offers, takers
