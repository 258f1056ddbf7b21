"""True lower bounds on the Chamfer distances of all pairs, for the price of a matrix product.

Let d(x) be the squared distance from x to a cloud. Then d(x) - |x|² is a minimum of linear functions of x, so it is
concave, and it is at least its trilinear interpolation from the nodes n of a grid, with weights w:

    d(x) ≥ Σ w d(n) - Σ w |n - x|²

Summed over another cloud's points x, the first term is that cloud's weights dotted with this cloud's table of d(n),
and the second does not depend on this cloud at all. The bound is short by about a third of a squared cell.
"""

import itertools
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
from jaxtyping import Float
from scipy import sparse

from brdf_jax.geometry.sampling import Cloud
from brdf_jax.metrics.clouds import Clouds

SHARPNESS = 2000.0
"""Of the soft minimum in `distance_table`. More is tighter near the cloud, but lowers the table's ceiling."""
EXPONENT = 230.0
"""Each of three factors stays within e to plus or minus this, so their product neither overflows nor underflows."""
ROUNDING = 1e-4
"""Taken off each bound, relative and in squared cells: many times what float32 sums can add."""
TABLES_AT_ONCE = 32
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


def lower_bounds(
    first: Clouds, second: Clouds, nodes: int, threads: Executor, advance: Callable[[int], object] = int
) -> Float[np.ndarray, "first second"]:
    """For clouds within [-1, 1]³, on a grid with `nodes` along each axis. `advance` is told of each cloud done."""
    bounds = _one_way(first, second, nodes, threads, advance)
    bounds += _one_way(second, first, nodes, threads, advance).T
    return bounds


def distance_table(cloud: Cloud, nodes: int) -> Float[np.ndarray, " all_nodes"]:
    """At most d(n) at each node: -log Σ exp(-β |n - p|²) / β, whose terms factor by axis into a matrix product.

    It levels off at 2 EXPONENT / SHARPNESS, a quarter of the cube away, where a pair is ruled out anyway.
    """
    axis, cloud = np.linspace(-1, 1, nodes), cloud[np.argsort(cloud[:, 0])]
    # Raising a term only lowers the table. So factors have a floor, and points out of reach count as just within it.
    x, y, z = np.exp(np.maximum(EXPONENT - SHARPNESS * (axis[:, None] - cloud.T[:, None]) ** 2, -EXPONENT))
    reach = np.sqrt(2 * EXPONENT / SHARPNESS)
    slabs = map(slice, np.searchsorted(cloud[:, 0], axis - reach), np.searchsorted(cloud[:, 0], axis + reach))
    sums = np.stack([(y[:, near] * row[near]) @ z[:, near].T for row, near in zip(x, slabs, strict=True)])
    return ((3 * EXPONENT - np.log(sums + len(cloud) * np.exp(EXPONENT))) / SHARPNESS).astype(np.float32).ravel()


def spread(cloud: Cloud, nodes: int) -> tuple[sparse.csr_array, float]:
    """The mean trilinear weight of each node, and the mean of Σ w |n - x|²."""
    cell = 2 / (nodes - 1)
    position = (cloud.astype(np.float64) + 1) / cell
    low = np.minimum(position.astype(np.intp), nodes - 2)
    t = position - low
    x, y, z = np.stack([1 - t.T, t.T], axis=1)
    strides = np.array([nodes**2, nodes, 1])
    index = (_CORNERS @ strides)[:, None] + low @ strides
    weights = np.bincount(index.ravel(), (x[:, None, None] * y[:, None] * z).ravel(), nodes**3) / len(cloud)
    used = np.flatnonzero(weights).astype(np.int32)
    row = sparse.csr_array((weights[used].astype(np.float32), used, np.array([0, len(used)], np.int32)), (1, nodes**3))
    return row, float((t * (1 - t)).sum() / len(cloud) + ROUNDING) * cell**2


def _one_way(
    sources: Clouds, targets: Clouds, nodes: int, threads: Executor, advance: Callable[[int], object]
) -> np.ndarray:
    rows, variances = zip(*threads.map(spread, sources, itertools.repeat(nodes)), strict=True)
    weights, slack = sparse.vstack(rows, format="csr"), np.array(variances, np.float32)[:, None]
    bounds = np.empty((len(sources), len(targets)), np.float32)

    def fill(start: int) -> int:
        tables = np.stack([distance_table(cloud, nodes) for cloud in targets[start : start + TABLES_AT_ONCE]], axis=1)
        bounds[:, start : start + TABLES_AT_ONCE] = np.maximum((1 - ROUNDING) * (weights @ tables) - slack, 0)
        return tables.shape[1]

    for done in threads.map(fill, range(0, len(targets), TABLES_AT_ONCE)):
        advance(done)
    return bounds
