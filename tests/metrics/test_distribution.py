"""COV, MMD and JSD against slow, obvious versions."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, jensenshannon

from brdf_jax.geometry.sampling import sample_surface
from brdf_jax.metrics.chamfer import chamfer_in_cube
from brdf_jax.metrics.clouds import normalise
from brdf_jax.metrics.generation import bounds, distribution
from brdf_jax.metrics.generation.nearest import Distances
from brdf_jax.metrics.generation.protocol import Protocol


def random_clouds(count, points, seed):
    """Boxes, ellipsoids, blobs, flat discs and far-apart pairs of spots, in all proportions."""
    random, clouds = np.random.default_rng(seed), []
    for k in range(count):
        cloud = random.normal(size=(points, 3))
        if k % 5 < 2:
            cloud /= np.linalg.norm(cloud, ord=(np.inf, 2)[k % 5], axis=1, keepdims=True)
        if k % 5 == 3:
            cloud[:, 2] = 0
        if k % 5 == 4:
            cloud = 0.02 * cloud + random.choice([-1, 1], (points, 1)) * random.normal(size=3)
        clouds.append(normalise(cloud * random.uniform(0.2, 1, 3)))
    return np.array(clouds)


def brute_force(first, second):
    def one(a, b):
        squares = cdist(a, b, "sqeuclidean")
        return squares.min(axis=0).mean() + squares.min(axis=1).mean()

    return np.array([[one(a, b) for b in second] for a in first])


@pytest.mark.parametrize("nodes", [8, 19, 36])
def test_bounds_are_true_and_tight(nodes):
    first, second = random_clouds(15, 150, nodes), random_clouds(10, 150, nodes + 1)
    second[0] = first[0]
    second[1] = np.sign(second[1])  # Every point on a corner of the cube, as far from the others as can be.
    with ThreadPoolExecutor(2) as threads:
        lower = bounds.lower_bounds(first, second, nodes, threads)
    exact = brute_force(first, second)
    assert (lower <= exact).all()
    assert (exact - lower)[exact < 0.05].max() < 1.5 * (2 / (nodes - 1)) ** 2 + 0.01


def test_the_table_never_exceeds_the_true_distance_even_where_terms_underflow():
    cloud = np.float32([[1, 1, 1], [1, -1, 0.3], [0.99, 0.2, -1]])
    nodes = np.stack(np.meshgrid(*[np.linspace(-1, 1, 40)] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
    table, exact = bounds.distance_table(cloud, 40), cdist(nodes, cloud, "sqeuclidean").min(axis=1)
    assert (table <= exact * (1 + 1e-6) + 1e-9).all()
    np.testing.assert_allclose(table[exact < 0.2], exact[exact < 0.2], atol=1e-3)


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_repeat_equals_brute_force(seed, tiled):
    samples, references = random_clouds(45, 120, seed), random_clouds(22, 120, 100 + seed)
    protocol = Protocol(*[(30, 15, 3), (6, 4, 3), (45, 22, 1)][seed], seed=seed)
    draws = distribution.draw_repeats(45, 22, protocol)
    scores, exact = distribution.measure(samples, references, draws, tiled=tiled), brute_force(samples, references)
    for k, (rows, columns) in enumerate(draws):
        own = exact[np.ix_(rows, columns)]
        assert scores["cov"][k] == pytest.approx(100 * len(set(own.argmin(axis=1))) / len(columns))
        assert scores["mmd"][k] == pytest.approx(100 * own.min(axis=0).mean(), rel=1e-5)


def test_most_distances_are_never_computed():
    distances = Distances(random_clouds(90, 200, 0), random_clouds(60, 200, 1))
    distances.nearest(np.arange(90), np.arange(60))
    assert distances.exact.mean() < 0.25  # Most of these are for pairs of spots, which are far from everything.


def test_nearly_equal_clouds_keep_their_relative_precision():
    cloud = random_clouds(1, 2000, 0)[0]
    near = (cloud * 0.9999).astype(np.float32)
    assert chamfer_in_cube(cloud, near) == pytest.approx(brute_force([cloud], [near])[0, 0], rel=1e-6)


def test_jsd_equals_scipys_on_counts_at_the_nearest_nodes():
    samples, references = random_clouds(10, 300, 0), random_clouds(6, 300, 1)
    tree = KDTree(np.stack(np.meshgrid(*[np.linspace(-1, 1, 28)] * 3, indexing="ij"), axis=-1).reshape(-1, 3))
    samples, references = samples[:3], references[:3]  # A flat disc lies midway between nodes.
    counts = [np.bincount(tree.query(each.reshape(-1, 3))[1], minlength=28**3) for each in (samples, references)]
    scores = distribution.measure(samples, references, [(np.arange(3), np.arange(3))])
    assert scores["jsd"] == [pytest.approx(100 * jensenshannon(*counts, base=2) ** 2)]
    assert distribution.jsd(np.array([1, 0]), np.array([0, 5])) == pytest.approx(1)


@pytest.mark.parametrize("tiled", [False, True])
def test_a_set_against_itself_is_perfect_even_with_copies_in_it(tiled):
    clouds = random_clouds(10, 120, 0)[[*range(10), 3, 3]]
    scores = distribution.measure(clouds, clouds, [(np.arange(12), np.arange(12))], tiled=tiled)
    assert scores == {"cov": [100], "mmd": [0], "jsd": [0]}


def test_one_sample_covers_only_one_of_two_copies():
    clouds = random_clouds(1, 50, 0)
    assert distribution.measure(clouds, clouds[[0, 0]], [(np.arange(1), np.arange(2))])["cov"] == [50]


def test_tiles_over_four_devices_cover_ragged_sizes(tmp_path):
    first, second = random_clouds(19, 40, 0), random_clouds(11, 30, 1)
    np.savez(tmp_path / "in.npz", first=first, second=second)
    script = (
        "import jax, numpy as np; from brdf_jax.metrics.generation import tiled\n"
        "assert jax.local_device_count() == 4\n"
        "tiled.TILE_ELEMENTS, tiled.TILES_A_CALL = 4 * 40 * 30 * 3, 2\n"
        "np.save('out.npy', tiled.all_distances(**np.load('in.npz')))"
    )
    devices = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | devices, check=True, timeout=300)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), brute_force(first, second), rtol=1e-5)


def test_points_fall_uniformly_by_area():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [3, 0, 1], [0, 1, 1.0]])
    cloud = sample_surface(points, np.array([[0, 1, 2], [3, 4, 5]]), 20_000, np.random.default_rng(0))
    upper = cloud[cloud[:, 2] > 0.5]
    assert len(upper) / len(cloud) == pytest.approx(0.75, abs=0.01)
    assert (upper[:, 1] > 0.5).mean() == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    ("available", "used", "comparable"),
    [
        ((3000, 8000), (3000, 1000, 10), True),
        ((3000, 1000), (3000, 1000, 1), True),
        ((2999, 8000), (2999, 8000, 1), False),
        ((5000, 100), (5000, 100, 1), False),
    ],
)
def test_the_protocol_fits_the_sets(available, used, comparable):
    protocol = Protocol().fitted_to(*available)
    assert (protocol.num_samples, protocol.num_references, protocol.repeats) == used
    assert protocol.is_comparable == comparable == ("not comparable" not in protocol.describe())
