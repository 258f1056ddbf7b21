"""COV, MMD and JSD (paper, section 6), in the units of its tables."""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Int
from scipy.spatial.distance import jensenshannon

from brdf_jax.metrics.clouds import Clouds
from brdf_jax.metrics.generation.nearest import Distances, Indices, Nearest
from brdf_jax.metrics.generation.protocol import JSD_NODES, Protocol

Draw = tuple[Indices, Indices]
"""The samples and the references of one repeat."""
MOST_SHARED_PAIRS = 40_000_000


def draw_repeats(samples: int, references: int, protocol: Protocol) -> list[Draw]:
    random = np.random.default_rng(protocol.seed)

    def choose(available: int, count: int) -> Indices:
        return np.sort(random.choice(available, count, replace=False))

    return [
        (choose(samples, protocol.num_samples), choose(references, protocol.num_references))
        for _ in range(protocol.repeats)
    ]


def measure(
    samples: Clouds, references: Clouds, draws: Sequence[Draw], *, tiled: bool = False, workers: int | None = None
) -> dict[str, list[float]]:
    """Each measure in each repeat, for normalised clouds."""
    scores: dict[str, list[float]] = {"cov": [], "mmd": [], "jsd": []}
    for (rows, columns), nearest in zip(draws, _nearest(samples, references, draws, tiled, workers), strict=True):
        scores["cov"].append(100 * coverage(nearest.reference_of, references[columns]))
        scores["mmd"].append(100 * float(nearest.distance_to_samples.mean(dtype=np.float64)))
        scores["jsd"].append(100 * jsd(occupancy(samples[rows]), occupancy(references[columns])))
    return scores


def coverage(reference_of: Indices, references: Clouds) -> float:
    """The share of references that are some sample's nearest. Samples tied between copies of one take a copy each."""
    copy_of = np.unique([hashlib.sha256(cloud.tobytes()).hexdigest() for cloud in references], return_inverse=True)[1]
    copies = np.bincount(copy_of)
    return float(np.minimum(np.bincount(copy_of[reference_of], minlength=len(copies)), copies).sum() / len(references))


def occupancy(clouds: Clouds) -> Int[np.ndarray, " nodes"]:
    """How many points of all the clouds are nearest to each node of a grid over [-1, 1]³."""
    counts = np.zeros(JSD_NODES**3, np.int64)
    for cloud in clouds:
        nodes = np.rint((cloud.astype(np.float64) + 1) * (JSD_NODES - 1) / 2).astype(np.intp)
        counts += np.bincount(nodes @ [JSD_NODES**2, JSD_NODES, 1], minlength=len(counts))
    return counts


def jsd(first: Int[np.ndarray, " nodes"], second: Int[np.ndarray, " nodes"]) -> float:
    """In bits. scipy gives the divergence's square root."""
    return float(jensenshannon(first, second, base=2) ** 2)


def _nearest(
    samples: Clouds, references: Clouds, draws: Sequence[Draw], tiled: bool, workers: int | None
) -> Iterator[Nearest]:
    """Repeats share one matrix where that is less work than one each, and small enough."""
    all_rows, all_columns = (np.unique(side) for side in zip(*draws, strict=True))
    apart = sum(len(rows) * len(columns) for rows, columns in draws)
    shared = len(all_rows) * len(all_columns) <= min(apart, MOST_SHARED_PAIRS)
    labels = (f"repeat {k + 1} of {len(draws)}" for k in range(len(draws)))
    for group in [draws] if shared else [[draw] for draw in draws]:
        own_rows, own_columns = (np.unique(side) for side in zip(*group, strict=True))
        distances = Distances(samples[own_rows], references[own_columns], tiled=tiled, workers=workers)
        for rows, columns in group:
            yield distances.nearest(own_rows.searchsorted(rows), own_columns.searchsorted(columns), next(labels))
