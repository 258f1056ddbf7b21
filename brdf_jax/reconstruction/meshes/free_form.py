"""A B-spline surface for a free-form region of a mesh, through its points and along its edges.

The region is flattened by a least squares conformal map (Lévy et al., 2002), which gives each point its parameters.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse, spatial
from scipy.sparse import linalg

from brdf_jax.geometry.mesh import Triangles, normals
from brdf_jax.geometry.primitives import UV
from brdf_jax.geometry.vectors import Points, Values, cross, dot, norm, principal_axes, subsample, unit
from brdf_jax.reconstruction.fitting.splines import Knots, Spline, spline_through

Rim = Float[np.ndarray, "rim 3"]
GOOD, BEARABLE = 3e-3, 0.02
"""In units: the distance from the points at which no more knots are added, and the most that is accepted."""
GOOD_RIM = 0.012
"""The first of those where no point is exact, so that only sewing asks for any accuracy."""
MIN_FLATNESS = 0.05
"""The length of the mean normal. With less, a region goes all the way round, and has to be halved."""
MAX_POLES, MAX_POINTS = 500, 1500
"""Each fit solves a dense system of the first size, from this many points of each kind."""
MAX_STRETCH = 12.0
"""A map that scales some of the region this many times more than the rest leaves that part too few knots."""
INNER_WEIGHT = 0.1
"""Of the points inside triangles. They are on chords, and only keep the surface from swinging between the true ones."""
STIFFNESS = 1e-3
"""Just enough to carry the surface smoothly across knot spans that hold no point."""
MARGIN = 0.02
"""The share of its width by which the surface goes on past the region."""
SPAN = 3.0
"""The mean length of a knot span in the parameters, which is what `Spline.nearest` searches well."""
_INNER = np.array([[2, 2, 2], [4, 1, 1], [1, 4, 1], [1, 1, 4]]) / 6


def fit_free_form(
    points: Points, triangles: Triangles, is_exact: Bool[np.ndarray, " n"], rim: Rim, tolerance: float
) -> Spline | None:
    """Its normal is the triangles'. It passes through `rim`, which are points along its edges, and through the points
    that are exact. The others, and the triangles, stay within `tolerance` of it.

    None if the region cannot be flattened, or no spline of a sensible size fits.
    """
    area_vectors = normals(points, triangles)
    if (uv := _flattened(points, triangles)) is None:
        return None
    axis = principal_axes(area_vectors / np.sqrt(norm(area_vectors) + 1e-300)[:, None])[0]
    is_extruded = np.abs(area_vectors @ axis).sum() < 1e-3 * norm(area_vectors).sum()
    uv = uv - uv.mean(axis=0)
    along = (
        np.linalg.lstsq(uv, (points - points.mean(axis=0)) @ axis)[0]
        if is_extruded
        else np.linalg.eigh(uv.T @ uv)[1][:, 0]
    )
    uv = uv @ np.array([[along[1], along[0]], [-along[0], along[1]]])
    low, high = uv.min(axis=0), uv.max(axis=0)
    uv, lengths = (uv - low) / (high - low), high - low

    some, faces = subsample(len(points), MAX_POINTS), triangles[subsample(len(triangles), MAX_POINTS // 4)]
    inner, inner_uv = ((_INNER @ values[faces]).reshape(-1, values.shape[1]) for values in (points, uv))
    rim = rim[subsample(len(rim), MAX_POINTS)]
    targets = np.vstack([points[some], rim, inner])
    uv = np.vstack([uv[some], _on_border(points, triangles, uv, rim), inner_uv])
    is_true = np.concatenate([is_exact[some], np.ones(len(rim), bool), np.zeros(len(inner), bool)])
    degrees, spans = (3, 1 if is_extruded else 3), np.array([2, 1])
    best, least = None, BEARABLE
    while np.prod(spans + degrees) <= min(MAX_POLES, 2 * is_true.sum() + 16):
        spline, moved = _fitted(targets, uv * SPAN * spans, is_true, spans, degrees)
        gaps, uv = norm(spline.at(moved) - targets), moved / (SPAN * spans)
        if (gap := gaps[is_true].max()) < least and gaps.max() < tolerance and not _folds(spline, moved):
            best, least = spline, gap
        if least < (GOOD if is_exact.any() else GOOD_RIM):
            break
        longest = 0 if is_extruded else (lengths / spans**2).argmax()
        spans[longest] *= 2
    return best


def _fitted(
    targets: Points, uv: UV, is_true: np.ndarray, spans: np.ndarray, degrees: tuple[int, int]
) -> tuple[Spline, UV]:
    """Least squares, in turns with moving each point's parameters to its foot."""
    u, v = (_knots(uv[:, n], spans[n], degrees[n]) for n in (0, 1))
    for _ in range(2):
        spline = spline_through(targets, uv, (u, v), degrees, STIFFNESS, np.where(is_true, 1, INNER_WEIGHT))
        uv = spline.nearest(targets, uv, 2)[0]
    return spline, uv


def _knots(values: Values, spans: int, degree: int) -> Knots:
    """Halfway between even and as dense as the points, which a mesher puts where the surface bends."""
    margin, shares = MARGIN * np.ptp(values), np.linspace(0, 1, spans + 1)
    even = np.linspace(values.min() - 2 * margin, values.max() + 2 * margin, spans + 1)
    return np.pad((even + np.quantile(values, shares)) / 2, degree, "edge")


def _folds(spline: Spline, uv: UV) -> bool:
    """Whether the normal turns over between neighbouring parameters."""
    normals = spline.nearest(spline.at(uv), uv, 1)[2]
    return bool(dot(normals[:, None], normals[spatial.KDTree(uv).query(uv, 4)[1]]).min() < 0)


def _on_border(points: Points, triangles: Triangles, uv: UV, rim: Rim) -> Float[np.ndarray, "rim 2"]:
    """The parameters of the nearest point of the region's border."""
    starts, ends = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    is_open = ~np.isin(starts * len(points) + ends, ends * len(points) + starts)
    a, b = starts[is_open], ends[is_open]
    steps = np.linspace(0.02, 0.98, 25)[:, None, None]
    rows = spatial.KDTree((points[a] + steps * (points[b] - points[a])).reshape(-1, 3)).query(rim)[1] % len(a)
    a, b = a[rows], b[rows]
    ways = points[b] - points[a]
    return uv[a] + (dot(rim - points[a], ways) / dot(ways, ways)).clip(0, 1)[:, None] * (uv[b] - uv[a])


def _flattened(points: Points, triangles: Triangles) -> UV | None:
    corners, area_vectors = points[triangles], normals(points, triangles)
    areas = norm(area_vectors)
    if norm(area_vectors.sum(axis=0)) < MIN_FLATNESS * areas.sum():
        return None
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    x = unit(opposite[:, 0])
    sides = dot(opposite, x[:, None]) + 1j * dot(opposite, cross(unit(area_vectors), x)[:, None])
    weights = sides / np.sqrt(areas + 1e-4 * (np.abs(sides) ** 2).max(axis=1))[:, None]
    system = sparse.csc_array((weights.ravel(), (np.arange(len(triangles)).repeat(3), triangles.ravel())))
    first = norm(points - points.mean(axis=0)).argmax()
    last = norm(points - points[first]).argmax()
    free, places = np.setdiff1d(np.arange(len(points)), [first, last]), np.zeros(len(points), complex)
    places[last], rest = norm(points[last] - points[first]), system[:, free]
    square = rest.conj().T @ rest + 1e-12 * sparse.eye_array(len(free))
    places[free] = linalg.spsolve(square.tocsc(), -rest.conj().T @ (system @ places))
    a, b, c = places[triangles].T
    scales = (np.conj(b - a) * (c - a)).imag / (areas + 1e-300)
    order = np.argsort(scales)
    low, high = scales[order][np.searchsorted(areas[order].cumsum(), areas.sum() * np.array([0.002, 0.998]))]
    return np.column_stack([places.real, places.imag]) if high < MAX_STRETCH**2 * low else None
