"""Each sample's nearest reference and each reference's nearest sample: exact, from few of the distances."""

import contextlib
import dataclasses
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from jaxtyping import Float, Int
from threadpoolctl import threadpool_limits

from brdf_jax.metrics.chamfer import chamfer_in_cube
from brdf_jax.metrics.clouds import Clouds
from brdf_jax.metrics.generation.bounds import lower_bounds
from brdf_jax.runtime.isolation.pool import available_cores
from brdf_jax.runtime.progress import progress

Indices = Int[np.ndarray, " _n"]
FEWEST_NODES, MOST_NODES = 8, 36


@dataclasses.dataclass(frozen=True)
class Nearest:
    reference_of: Int[np.ndarray, " samples"]
    distance_to_samples: Float[np.ndarray, " references"]


class Distances:
    """A matrix whose entries start as lower bounds, and become Chamfer distances once they could be a minimum.

    With `tiled`, all are computed at once by JAX. What one call of `nearest` learns serves the next.
    """

    def __init__(self, samples: Clouds, references: Clouds, *, tiled: bool = False, workers: int | None = None) -> None:
        self._samples, self._references, self._workers = samples, references, workers or available_cores()
        self.values = self._all_distances() if tiled else self._bounds()
        self.exact = np.full(self.values.shape, tiled)

    def nearest(self, rows: Indices, columns: Indices, what: str = "nearest") -> Nearest:
        """Among these samples and references. A line is settled when its least entry is exact, as entries only rise."""
        values = self.values[np.ix_(rows, columns)]
        open_rows, open_columns = np.arange(len(rows)), np.arange(len(columns))
        with self._threads() as threads, progress(what, len(rows) + len(columns), "shape") as bar:
            while len(open_rows) or len(open_columns):
                i = np.concatenate([open_rows, values[:, open_columns].argmin(axis=0)])
                j = np.concatenate([values[open_rows].argmin(axis=1), open_columns])
                unknown = ~self.exact[rows[i], columns[j]]
                self._compute(rows[i[unknown]], columns[j[unknown]], threads)
                values[i, j] = self.values[rows[i], columns[j]]
                open_rows, open_columns = open_rows[unknown[: len(open_rows)]], open_columns[unknown[len(open_rows) :]]
                bar.update(int((~unknown).sum()))
        return Nearest(values.argmin(axis=1), values.min(axis=0))

    def _compute(self, rows: Indices, columns: Indices, threads: ThreadPoolExecutor) -> None:
        i, j = np.unique([rows, columns], axis=1)
        self.values[i, j] = list(threads.map(lambda a, b: chamfer_in_cube(self._samples[a], self._references[b]), i, j))
        self.exact[i, j] = True

    def _bounds(self) -> np.ndarray:
        count = len(self._samples) + len(self._references)
        # A finer grid costs for each cloud and saves for each pair, so it grows with the pairs that a cloud is in.
        nodes = 8.5 * (len(self._samples) * len(self._references) / count) ** 0.25
        nodes = int(np.clip(nodes, FEWEST_NODES, MOST_NODES))
        with self._threads() as threads, progress("bounds", count, "shape") as bar:
            return lower_bounds(self._samples, self._references, nodes, threads, bar.update)

    def _all_distances(self) -> np.ndarray:
        from brdf_jax.metrics.generation.tiled import all_distances

        with progress("distances", len(self._samples) * len(self._references), "pair") as bar:
            return all_distances(self._samples, self._references, bar.update)

    @contextlib.contextmanager
    def _threads(self) -> Iterator[ThreadPoolExecutor]:
        """The products are too small for BLAS's own threads to pay."""
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(self._workers) as threads:
            yield threads
