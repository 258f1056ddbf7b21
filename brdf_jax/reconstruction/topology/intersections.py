"""The curves in which two neighbouring patches may meet: lines and circles wherever the surfaces imply them."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from brdf_jax.geometry.primitives import Cone, Plane, Primitive, Surface, Torus, project
from brdf_jax.geometry.vectors import Points, Vector, cross, norm, reject, subsample, unit
from brdf_jax.reconstruction.fitting.curves import Curve, Ellipse, Line, TracedCurve, as_ellipse, distance_to
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.topology.tangent_borders import border_curves, border_points
from brdf_jax.reconstruction.topology.tracing import follow, onto_contact, onto_crossing

MARGIN = 3.0
"""In cells: how far a curve goes on past the nodes that its two patches share, to reach its vertices."""
MAX_BRANCHES = 24
"""Curves between one pair of patches. More are pieces of one that tracing keeps losing."""
MAX_SEEDS = 150
"""Shared nodes from which curves are sought."""
PARALLEL_SINE = 1e-4
"""Planes at a smaller angle have no line that float32 fields can place."""
MAYBE_TANGENT_SINE, TANGENT_SINE = 0.6, 0.2
"""Between the normals: a seed under the first may lead to a tangency, and a border under the second is one."""
MIN_CROSSING_SINE, MIN_SECOND_CROSSING_SINE = 2e-3, 0.15
"""A flatter crossing cannot be traced. Beside a tangency, one under the second is only its misfit."""
ON_BORDER, BORDER_SHARE = 0.25, 0.9
"""The curves explain the UDFs' border if this share of its points is within this many cells of them."""
ON_CURVE = 0.2
"""In cells: a point of contact this near to a curve is on it. Sideways, a tangency is that unsure."""


@dataclasses.dataclass(frozen=True, eq=False)
class Intersection:
    """A stretch of curve on two patches. Which parts of it are edges is decided later."""

    patches: tuple[int, int]
    curve: Curve
    span: tuple[float, float]
    tangent: bool
    rough: bool = False
    """Whether the curve comes from the UDFs, and not from the surfaces."""

    @property
    def closed(self) -> bool:
        return 0 < self.curve.period <= self.span[1] - self.span[0]


class PatchPair:
    """The `intersections` of two neighbouring patches, and the `touch_points` where branches of them cross."""

    def __init__(self, patches: list[Patch], ids: tuple[int, int], nodes: Points, tolerance: float) -> None:
        self.a, self.b, self.ids, self.tolerance = patches[ids[0]], patches[ids[1]], ids, tolerance
        self.surfaces = self.a.surface, self.b.surface
        self.nodes, self.reach = nodes, 1.2 + 3 * self.a.noise
        self.intersections: list[Intersection] = []
        self.touch_points: list[Vector] = []
        self.rough_ends: list[Vector] = []
        if all(isinstance(surface, Plane) for surface in self.surfaces):
            self._cross_planes(nodes)
        else:
            seeds = nodes[subsample(len(nodes), MAX_SEEDS)]
            flat = self._flat_seeds(seeds)
            exact = all(isinstance(surface, Primitive) for surface in self.surfaces)
            if len(flat) and exact:
                self._touch(flat)
            unsure = len(flat) > 0 and not self.intersections and not self.a.noise
            if not unsure or exact:
                self._cross(seeds)
            if unsure:
                self._read_border(seeds, exact=exact)

    def _near(self, points: Points, reach: float) -> np.ndarray:
        return np.maximum(self.a.support.interpolate(points), self.b.support.interpolate(points)) < reach

    def _cross_planes(self, nodes: Points) -> None:
        (f, m), (g, n) = (surface.evaluate(nodes[:1]) for surface in self.surfaces)
        direction = cross(m[0], n[0])
        if norm(direction) > PARALLEL_SINE:
            origin = nodes[0] - cross(f[0] * n[0] - g[0] * m[0], direction) / (direction @ direction)
            line = Line(origin, unit(direction))
            if distance_to(line, nodes).min() < MARGIN:
                self.intersections.append(Intersection(self.ids, line, line.cover(nodes, MARGIN), tangent=False))

    def _flat_seeds(self, seeds: Points) -> Float[np.ndarray, "flat 3"]:
        """Those where the surfaces may be tangent, unless they are the same surface."""
        first, second = self.surfaces
        feet = project(first, seeds)
        gaps, normals = second.evaluate(feet)
        flat = (norm(cross(first.evaluate(feet)[1], normals)) < MAYBE_TANGENT_SINE) & (np.abs(gaps) < 0.5)
        return feet[flat & (np.abs(gaps).max() > 1e-7)]

    def _touch(self, seeds: Points) -> None:
        points, miss = onto_contact(*self.surfaces, seeds)
        self._collect(points[miss < self.tolerance], tangent=True)

    def _read_border(self, seeds: Points, *, exact: bool) -> None:
        """Takes the UDFs' word for a nearly tangent border, unless the curves found so far run along it."""
        points = border_points(self.a, self.b)
        normals = [surface.evaluate(points)[1] for surface in self.surfaces]
        if np.count_nonzero(norm(cross(*normals)) < TANGENT_SINE) < 4:
            if not exact:
                self._cross(seeds)
            return
        trusted = [intersection.curve for intersection in self.intersections]
        if (
            trusted
            and np.mean(np.min([distance_to(curve, points) for curve in trusted], axis=0) < ON_BORDER) > BORDER_SHARE
        ):
            return
        if borders := border_curves(*self.surfaces, points):
            self.intersections = [
                Intersection(self.ids, c, c.cover(points, 0), tangent=True, rough=True) for c, _ in borders
            ]
            self.touch_points, self.rough_ends = [], [end for _, ends in borders for end in ends]

    def _cross(self, seeds: Points) -> None:
        for intersection in self.intersections:
            seeds = seeds[distance_to(intersection.curve, seeds) > 2 * self.reach + 1]
        if len(seeds) == 0:
            return
        points, directions, miss = onto_crossing(*self.surfaces, seeds)
        steepness = norm(directions)
        order = np.argsort(-steepness.round(2), kind="stable")
        sound = (miss < 1e-7) & (steepness > (MIN_SECOND_CROSSING_SINE if self.intersections else MIN_CROSSING_SINE))
        self._collect(points[order[sound[order]]], tangent=False)

    def _collect(self, points: Points, *, tangent: bool) -> None:
        """Adds curves until they account for all those of `points` that are near both patches' faces."""
        points = points[self._near(points, self.reach)]
        for _ in range(MAX_BRANCHES):
            if len(points) == 0:
                break
            curve = self._simple_curve(points[0], points) or (None if tangent else self._traced_curve(points[0]))
            if curve is None:
                self.touch_points += [points[0]] if tangent else []
                points = points[norm(points - points[0]) > 0.3]
                continue
            on_curve = distance_to(curve, points) < (ON_CURVE if tangent else 0.01 + self.tolerance)
            on_curve[0] = True
            beside = np.vstack([points[on_curve], self.nodes[distance_to(curve, self.nodes) < 1]])
            self.intersections.append(Intersection(self.ids, curve, curve.cover(beside, MARGIN), tangent))
            points = points[~on_curve]

    def _simple_curve(self, point: Vector, others: Points) -> Curve | None:
        """The best of the lines and circles that either surface has through `point`, if it lies on the other too."""
        best, least = None, self.tolerance / 2
        for own, other in (self.surfaces, self.surfaces[::-1]):
            for curve in natural_curves(own, other, point):
                nearby = others[distance_to(curve, others) < ON_CURVE]
                if len(nearby):
                    probes = curve.at(np.linspace(*curve.cover(nearby, 0.7), 12))
                    gaps = other.distance(probes)
                    wanted = self._near(probes, 2 * self.reach)
                    miss = np.abs(gaps[wanted]).max() if wanted.sum() > 2 else np.abs(gaps).max()
                    if miss < least:
                        best, least = curve, miss - 1e-9
        return best

    def _traced_curve(self, point: Vector) -> Curve | None:
        reach = min(2 * self.reach, 0.95 * self.a.support.band)
        points = follow(*self.surfaces, point, lambda p: self._near(p[None], reach)[0])
        if len(points) < 4:
            return None
        return as_ellipse(points, 1e-6) or TracedCurve(points, closed=np.array_equal(points[0], points[-1]))


def natural_curves(surface: Surface, other: Surface, point: Vector) -> Iterator[Curve]:
    """The parallel and the meridian through a point, or the ellipse in which a plane cuts a cylinder."""
    if not isinstance(surface, Primitive) or isinstance(surface, Plane):
        return
    axis = surface.axis
    if surface.kind == "sphere" and isinstance(other, Primitive):
        axis = unit(other.origin - surface.origin) if other.kind == "sphere" else other.axis
    offset = project(surface, point[None])[0] - surface.origin
    radial = reject(offset, axis)
    if norm(radial) < 1e-3 or not axis.any():
        return
    outward = unit(radial)
    yield Ellipse.circle(surface.origin + offset - radial, axis, float(norm(radial)))
    if isinstance(surface, Cone):
        yield Line(surface.origin + offset, np.sin(surface.half_angle) * outward + np.cos(surface.half_angle) * axis)
    if type(surface) is Torus:
        yield Ellipse.circle(surface.origin + surface.major_radius * outward, cross(axis, outward), surface.radius)
    if surface.kind == "cylinder" and isinstance(other, Plane) and 0.03 < abs(cos := axis @ other.axis) < 1 - 1e-9:
        centre = surface.origin - axis * other.distance(surface.origin[None])[0] / cos
        major = unit(reject(axis, other.axis))
        yield Ellipse(centre, np.array([major, cross(other.axis, major)]), surface.radius / np.array([abs(cos), 1]))
