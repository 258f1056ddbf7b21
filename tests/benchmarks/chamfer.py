"""COV and MMD with pruning, against computing every Chamfer distance.

    python -m tests.benchmarks.chamfer SET...            300 samples against 100 references
    python -m tests.benchmarks.chamfer --paper SET...    the time of the paper's whole protocol

Each SET is anything that `evaluate generation` takes; their shapes are pooled and shuffled. Times are CPU seconds
over all threads, which other work on the machine hardly changes. The jnp and KD-tree baselines do a few rows, and
are scaled up; the evaluator's own kernel does every pair, which also gives the true answer.
"""

import resource
import sys
import time

import jax
import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from brdf_jax.metrics.chamfer import chamfer_in_cube
from brdf_jax.metrics.clouds import normalise
from brdf_jax.metrics.generation import distribution, tiled
from brdf_jax.metrics.generation.nearest import Distances
from brdf_jax.metrics.generation.protocol import Protocol
from brdf_jax.metrics.loading import cache
from brdf_jax.metrics.loading.members import gather
from brdf_jax.metrics.loading.sets import open_set
from brdf_jax.metrics.loading.survey import Surveyor
from brdf_jax.runtime.isolation.pool import available_cores

SAMPLES, REFERENCES, BASELINE_ROWS = 300, 100, 8
TEST_SET = 8000
"""About the size of DeepCAD's."""


def pooled_clouds(arguments):
    surveyor = Surveyor(Protocol.points, 0, cache.Cache(cache.default_folder()))
    sets = [gather(name, open_set(name, "test"), sys.maxsize, ("cloud",), surveyor).clouds for name in arguments]
    return np.random.default_rng(0).permutation(np.concatenate(sets))


@jax.jit
def jnp_row(cloud, references):
    def pair(other):
        squares = (cloud**2).sum(axis=1)[:, None] - 2 * cloud @ other.T + (other**2).sum(axis=1)
        return squares.min(axis=0).mean() + squares.min(axis=1).mean()

    return jax.lax.map(pair, references)


def with_products(samples, references):
    return np.array([jnp_row(cloud, references) for cloud in samples])


def with_trees(samples, references):
    """Each cloud's tree is built once."""
    first, second = list(map(KDTree, samples)), list(map(KDTree, references))
    return np.array(
        [[sum(np.mean(p.query(q.data)[0] ** 2) for p, q in ((a, b), (b, a))) for b in second] for a in first]
    )


def unpruned(samples, references):
    with threadpool_limits(1, "blas"):
        return np.array([[chamfer_in_cube(a, b) for b in references] for a in samples])


def pruned(samples, references):
    distances = Distances(samples, references)
    return distances.nearest(np.arange(len(samples)), np.arange(len(references))), distances.exact.mean()


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def against_baselines(clouds):
    if len(clouds) < SAMPLES + REFERENCES:
        sys.exit(f"{len(clouds)} shapes are too few; give {SAMPLES + REFERENCES}.")
    samples, references = clouds[:SAMPLES], clouds[-REFERENCES:]
    (nearest, share), seconds = timed(pruned, samples, references)
    print(f"pruned: {seconds:.2f} s, {share:.1%} of the distances computed, peak {peak_gigabytes():.2f} GB")

    exact, whole = timed(unpruned, samples, references)
    print(f"the same kernel on every pair: {whole:.0f} s, {whole / seconds:.0f} times as long")
    baselines = {"jnp, products": with_products, "jnp, differences": tiled.all_distances, "KD-trees": with_trees}
    for name, method in baselines.items():
        method(samples[:1], references)  # Compiles.
        rows, own = timed(method, samples[:BASELINE_ROWS], references)
        np.testing.assert_allclose(rows, exact[:BASELINE_ROWS], rtol=1e-4)
        own *= SAMPLES / BASELINE_ROWS
        print(f"{name}: {own:.0f} s, {own / seconds:.0f} times as long")

    cov = [100 * distribution.coverage(own, references) for own in (nearest.reference_of, exact.argmin(axis=1))]
    mmd = [100 * own.mean(dtype=np.float64) for own in (nearest.distance_to_samples, exact.min(axis=0))]
    print(f"COV {cov[0]:.1f} and {cov[1]:.1f}; MMD {mmd[0]:.6f} and {mmd[1]:.6f}")
    np.testing.assert_allclose([cov[0], mmd[0]], [cov[1], mmd[1]], rtol=1e-4)


def variants(clouds, count, random):
    """Stands in for a large set: each is one of `clouds`, turned onto other axes and stretched along them."""
    turned = (cloud[:, random.permutation(3)] for cloud in (clouds[k] for k in random.choice(len(clouds), count)))
    return np.array([normalise(cloud * random.choice([-1, 1], 3) * random.uniform(0.6, 1, 3)) for cloud in turned])


def whole_protocol(clouds):
    """No part is on both sides, where its variants would be easy to match."""
    protocol, random = Protocol(), np.random.default_rng(0)
    samples, references = variants(clouds[::2], protocol.num_samples, random), variants(clouds[1::2], TEST_SET, random)
    draws = distribution.draw_repeats(len(samples), len(references), protocol)
    start = time.perf_counter()
    scores, seconds = timed(distribution.measure, samples, references, draws)
    elapsed = time.perf_counter() - start
    print(protocol.describe())
    print(", ".join(f"{name.upper()} {np.mean(own):.2f}" for name, own in scores.items()))
    print(f"{seconds:.0f} CPU seconds, {elapsed:.0f} s on {available_cores()} cores, peak {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    if not (names := [name for name in sys.argv[1:] if name != "--paper"]):
        sys.exit(__doc__)
    (whole_protocol if "--paper" in sys.argv else against_baselines)(pooled_clouds(names))
