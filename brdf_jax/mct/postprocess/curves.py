"""Each edge as a line or a cubic with its ends held (paper, section A.2), in pieces where one would not fit."""

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.geometry.borders import Chains
from brdf_jax.geometry.components import runs
from brdf_jax.geometry.mesh import Mesh, any_corner
from brdf_jax.geometry.vectors import norm

FULL_LENGTH = 8.0
"""In cells: a shorter piece gets a smaller share of the tolerance, so that a small hole is not flattened."""
SMOOTHING_STEPS = 6
"""Of averaging along a chain, to take out the zigzag of the mesh's triangles before its length is measured."""
NEARBY_TRIANGLES = 6
"""How many of the nearest triangles a curve's point is projected onto: about one ring."""


def fit_curves(points: Float[np.ndarray, "P 3"], chains: Chains, tolerance: float) -> Float[np.ndarray, "n 3"]:
    """A place for each entry of `chains.points`, within `tolerance` of where it is, and in order along its curve."""
    given = points[chains.points]
    smooth, along = _smoothed(given, chains)
    fitted = smooth.copy()
    first, last = chains.offsets[:-1], chains.offsets[1:] - 1
    while (wide := last - first > 1).any():
        first, last = first[wide], last[wide]
        counts = last - first - 1
        piece, places = runs(counts)
        starts, inner = np.flatnonzero(places == 0), first[piece] + 1 + places
        span = along[last] - along[first]
        t = ((along[inner] - along[first][piece]) / span[piece])[:, None]
        line = (1 - t) * smooth[first][piece] + t * smooth[last][piece]
        curve, errors = _line_or_cubic(line, given[inner] - line, t, starts, piece)
        good = errors < tolerance * np.minimum(span / FULL_LENGTH, 1)
        fitted[inner[good[piece]]] = curve[good[piece]]
        # A very short piece that still does not fit keeps its smoothed points.
        first, last = (ends[~good & (counts > 4)] for ends in (first, last))
        middle = (first + last) // 2
        first, last = np.concatenate([first, middle]), np.concatenate([middle, last])
    return fitted


def distances_to_ends(points: Float[np.ndarray, "P 3"], chains: Chains) -> Float[np.ndarray, "2 n"]:
    """For each entry of `chains.points`, the way along its chain to the start and to the end."""
    along, owners = _distances_along(points[chains.points]), chains.owners()
    start, end = along[chains.offsets[:-1]][owners], along[chains.offsets[1:] - 1][owners]
    return np.stack([along - start, end - along])


def project_onto(
    mesh: Mesh, origins: Int[np.ndarray, " n"], queries: Float[np.ndarray, "n 3"]
) -> Float[np.ndarray, "n 3"]:
    """The nearest place to each query on the triangles round `origins`, the points that the queries came from."""
    from scipy.spatial import KDTree
    from trimesh.triangles import closest_point

    marked = np.zeros(len(mesh.points), bool)
    marked[origins] = True
    corners = mesh.points[mesh.triangles[any_corner(marked, mesh.triangles)]]
    count = min(NEARBY_TRIANGLES, len(corners))
    nearby = KDTree(corners.mean(axis=1)).query(queries, count)[1].ravel()
    repeated = queries.repeat(count, axis=0)
    with np.errstate(all="ignore"):
        feet = closest_point(corners[nearby], repeated)
    best = np.nan_to_num(norm(feet - repeated), nan=np.inf).reshape(-1, count).argmin(axis=1)
    feet = feet[count * np.arange(len(queries)) + best]
    return np.where(np.isfinite(feet), feet, queries)


def _smoothed(given: np.ndarray, chains: Chains) -> tuple[np.ndarray, np.ndarray]:
    """The chains without their zigzag, which would spoil any measure of length, and the distance along them."""
    free = np.full((len(given), 1), 0.5)
    free[chains.offsets[:-1]] = free[chains.offsets[1:] - 1] = 0

    def relaxed(values: np.ndarray) -> np.ndarray:
        values = values.copy()
        for _ in range(SMOOTHING_STEPS):
            values[1:-1] += free[1:-1] * ((values[2:] + values[:-2]) / 2 - values[1:-1])
        return values

    smooth = relaxed(given)
    # Adding back what the smoothing itself took keeps a circle's radius.
    return smooth + relaxed(given - smooth), _distances_along(smooth)


def _distances_along(places: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(norm(np.diff(places, axis=0)) + 1e-6)])


def _line_or_cubic(
    line: np.ndarray, offsets: np.ndarray, t: np.ndarray, starts: np.ndarray, piece: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The line, unless a cubic fits far better, and each piece's greatest error. Both terms vanish at the ends."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts)

    bow = t * (1 - t)
    wave = bow * (2 * t - 1)
    wave -= bow * (total(bow * wave) / (total(bow * bow) + 1e-12))[piece]
    bend = sum(term * (total(term * offsets) / (total(term * term) + 1e-6))[piece] for term in (bow, wave))
    straight, bent = norm(offsets), norm(offsets - bend)
    is_line = (total(straight**2) < 2 * total(bent**2))[piece]
    errors = np.maximum.reduceat(np.where(is_line, straight, bent), starts)
    return np.where(is_line[:, None], line, line + bend), errors
