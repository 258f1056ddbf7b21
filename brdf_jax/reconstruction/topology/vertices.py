"""Where curves end: the points at which a third surface meets each, gathered into vertices."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import spatial

from brdf_jax.geometry import polylines
from brdf_jax.geometry.components import clusters
from brdf_jax.geometry.primitives import Surface
from brdf_jax.geometry.vectors import Points, Values, Vector, cross, dot, norm, unit
from brdf_jax.reconstruction.fitting.curves import Curve, distance_to
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.topology.intersections import Intersection, PatchPair

ROUGH_VERTEX_RADIUS = 0.35
"""How far the end of a border that only the UDFs show may be from its vertex."""
NEAR_FACE = 2.5
"""In cells: a vertex is no further than this from each of its faces, as their UDFs have them."""


@dataclasses.dataclass(frozen=True)
class Vertices:
    points: Points
    on_patch: Bool[np.ndarray, "n patches"]
    rough: Bool[np.ndarray, " n"]
    """Those that are known only to within `ROUGH_VERTEX_RADIUS`."""


def find_vertices(pairs: list[PatchPair], patches: list[Patch], tolerance: float) -> Vertices:
    intersections = [intersection for pair in pairs for intersection in pair.intersections]
    corners: list[tuple[Vector, tuple[int, ...]]] = [(point, pair.ids) for pair in pairs for point in pair.touch_points]
    corners += [
        corner for intersection in intersections for corner in _corners(intersection, intersections, patches, tolerance)
    ]
    points = np.array([point for point, _ in corners]).reshape(-1, 3)
    on_patch = np.zeros((len(points), len(patches)), bool)
    for row, (_, ids) in enumerate(corners):
        on_patch[row, list(ids)] = True
    points, on_patch = _gathered(points, on_patch, tolerance)
    ends = np.array([end for pair in pairs for end in pair.rough_ends]).reshape(-1, 3)
    if len(ends) == 0:
        return Vertices(points, on_patch, np.zeros(len(points), bool))
    ends, at_end = _gathered(
        ends,
        np.stack([p.support.distance_bound(ends) < ROUGH_VERTEX_RADIUS / 2 for p in patches], axis=1),
        ROUGH_VERTEX_RADIUS,
    )
    # A rough vertex stands for all the exact ones around it, which the same near-tangency has scattered.
    gaps, nearest = spatial.KDTree(ends).query(points)
    absorbed = gaps < ROUGH_VERTEX_RADIUS
    np.logical_or.at(at_end, nearest[absorbed], on_patch[absorbed])
    rough = np.arange(len(ends) + (~absorbed).sum()) < len(ends)
    return Vertices(np.vstack([ends, points[~absorbed]]), np.vstack([at_end, on_patch[~absorbed]]), rough)


def _gathered(points: Points, on_patch: np.ndarray, radius: float) -> tuple[Float[np.ndarray, "V 3"], np.ndarray]:
    labels = clusters(points, radius)
    sizes = np.bincount(labels)
    means, on_any = np.zeros((len(sizes), 3)), np.zeros((len(sizes), on_patch.shape[1]), bool)
    np.add.at(means, labels, points / sizes[labels, None])
    np.logical_or.at(on_any, labels, on_patch)
    return means, on_any


def _corners(
    intersection: Intersection, intersections: list[Intersection], patches: list[Patch], tolerance: float
) -> Iterator[tuple[Vector, tuple[int, ...]]]:
    """The points where a third patch meets the curve."""
    if intersection.rough:
        return
    own = set(intersection.patches)
    thirds: dict[int, list[Intersection]] = collections.defaultdict(list)
    for other in intersections:
        if len(rest := set(other.patches) - own) == 1:
            thirds[rest.pop()].append(other)
    coarse = intersection.curve.steps(*intersection.span, 2e-3)
    t = np.union1d(coarse, np.linspace(*intersection.span, int(4 * polylines.length(intersection.curve.at(coarse)))))
    points = intersection.curve.at(t)
    for third, links in thirds.items():
        ids = (*intersection.patches, third)
        contacts = [link for link in links if link.tangent and not link.rough]
        # Where the third surface is tangent to one of ours, its distance has a double root, which is hard to find.
        if not any(link.tangent for link in links):
            yield from ((root, ids) for root in _crossings(patches[third], intersection.curve, t, points, tolerance))
        for contact in contacts:
            side = functools.partial(_side_of, contact.curve, patches[contact.patches[0]].surface)
            roots = _roots(side, intersection.curve, t, points, tolerance)
            yield from ((root, ids) for root in roots[distance_to(contact.curve, roots) < 2 * tolerance])


def _crossings(patch: Patch, curve: Curve, t: Values, points: Points, tolerance: float) -> Float[np.ndarray, "roots 3"]:
    """Where the curve passes through the patch's surface, near its faces. Far from them, a spline is slow to ask."""
    if not len(rows := np.flatnonzero(patch.support.interpolate(points) < NEAR_FACE + 0.25)):
        return points[:0]
    near = slice(max(rows[0] - 1, 0), rows[-1] + 2) if patch.surface.kind == "spline" else slice(None)
    roots = _roots(patch.surface.distance, curve, t[near], points[near], tolerance)
    return roots[patch.support.interpolate(roots) < NEAR_FACE]


def _side_of(curve: Curve, surface: Surface, points: Points) -> Values:
    t = curve.locate(points)
    feet = curve.at(t)
    return dot(points - feet, cross(surface.evaluate(feet)[1], unit(curve.at(t + 1e-5) - curve.at(t - 1e-5))))


def _roots(
    function: Callable[[Points], Values], curve: Curve, t: Values, points: Points, tolerance: float
) -> Float[np.ndarray, "roots 3"]:
    values = function(points)
    values[-1] = values[0] if norm(points[-1] - points[0]) < 1e-9 else values[-1]
    rows = np.flatnonzero((values[:-1] < 0) != (values[1:] < 0))
    if len(rows) == 0 or np.abs(values).max() < tolerance:
        return points[:0]
    a, b, at_a, at_b = t[rows], t[rows + 1], values[rows], values[rows + 1]
    for _ in range(12):  # The Illinois method.
        c = b - at_b * (b - a) / np.where(at_b == at_a, 1, at_b - at_a)
        roots = curve.at(c)
        at_c = function(roots)
        if np.abs(at_c).max() < 1e-10:
            break
        crossed = (at_c < 0) != (at_b < 0)
        a, at_a, b, at_b = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2), c, at_c
    return roots[np.abs(at_c) < tolerance]
