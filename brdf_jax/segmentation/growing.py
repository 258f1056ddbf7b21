"""Region growing: from a seed and its primitive to all the connected facets that lie on it.

Few points lie on many surfaces by symmetry alone, so a region also has to be convincing: see `_is_convincing`.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from brdf_jax.geometry.components import components
from brdf_jax.geometry.primitives import Primitive
from brdf_jax.geometry.vectors import Values, dot, norm, unit
from brdf_jax.segmentation.facets import CREASE, Facets, Groups, Ids
from brdf_jax.segmentation.fitting import refit

MAX_ROUNDS = 8
"""Of growing and fitting again. Each extends the reach of the fit several times over."""
FINE_SAG = 1e-3
"""As a share of the size. Exporters keep within about this, so a facet so near a surface is no flat of its own."""
MAX_SAG_RATIO = 2.5
"""A facet that sags this many times as much as most of its region is a flat, as on a motor's shaft."""
MAX_CORNERS = 6
"""A facet with more points than this is no piece of a sphere or a torus, but a plane that cuts one off."""
SAME_ANGLE = 5e-3
"""In radians: points this near in angle are on one meridian or parallel."""
CHORD_SLACK = 1.3
"""A cut facet may sag and tilt this many times as much as the worst of its region."""


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    facets: Ids
    surface: Primitive | None
    """None for a free-form region."""
    support: Ids
    """The points that lie on the surface. A boolean operation on meshes leaves others on the chords between them."""
    sense: int = 1
    """+1 if the surface's own normal points out of the solid."""


def sags_and_tilts(mesh: Facets, surface: Primitive, sense: int, facets: Ids) -> tuple[Values, Values]:
    """For each facet, its greatest distance and angle from the surface, at the middles of its triangles' sides."""
    triangles, sizes = mesh.triangles_of.of(facets), mesh.triangles_of.sizes[facets]
    corners = mesh.points[mesh.triangles[triangles]]
    distances, normals = surface.evaluate(((corners + corners[:, [1, 2, 0]]) / 2).reshape(-1, 3))
    cosines = sense * dot(normals, mesh.normals[facets].repeat(3 * sizes, axis=0))
    starts = 3 * (sizes.cumsum() - sizes)
    tilts = np.arccos(np.minimum.reduceat(cosines, starts).clip(-1, 1))
    return np.maximum.reduceat(np.abs(distances), starts), tilts


class _Zone:
    """One zone's facets, numbered from 0, so that growing costs nothing for the rest of the mesh."""

    def __init__(self, mesh: Facets, facets: Ids) -> None:
        self.facets = facets
        ids, self.corners = np.unique(mesh.points_of.of(facets), return_inverse=True)
        self.points, self.starts = (
            mesh.points[ids],
            mesh.points_of.sizes[facets].cumsum() - mesh.points_of.sizes[facets],
        )
        folds = np.unique(mesh.folds_of.of(facets))
        self.pairs = np.searchsorted(facets, mesh.pairs[folds[mesh.angles[folds] < CREASE]])

    def worst(self, values: Values) -> Float[np.ndarray, " facets"]:
        """The greatest over each facet's points."""
        return np.maximum.reduceat(values[self.corners], self.starts)

    def reach(self, allowed: Bool[np.ndarray, " facets"], seed: Ids) -> Ids:
        """The piece of the allowed facets that holds most of the seed."""
        rows, places = np.flatnonzero(allowed), allowed.cumsum() - 1
        seed = np.searchsorted(self.facets, seed)
        if not allowed[seed].any():
            return rows[:0]
        pieces = components(len(rows), places[self.pairs[allowed[self.pairs[:, 0]] & allowed[self.pairs[:, 1]]]])
        return self.facets[rows[pieces == np.bincount(pieces[places[seed[allowed[seed]]]]).argmax()]]


class Grower:
    """`max_tilt` is half the fold of the coarsest polygon that counts as a circle, in radians."""

    def __init__(self, mesh: Facets, max_tilt: float) -> None:
        self.mesh, self.max_tilt = mesh, max_tilt
        self._members = Groups.by_label(mesh.zones)
        self.refusals = np.zeros(mesh.count, np.intp)
        """How many unconvincing regions each facet has been in."""
        self._zones: dict[int, _Zone] = {}

    def grow(self, surface: Primitive, seed: Ids, tolerance: float, *, alone: bool = False) -> Region | None:
        """The facets whose points are all within `tolerance`. A seed that is `alone` has only other faces around."""
        mesh, zone, facets = self.mesh, self._zone(seed), seed
        sense = self.sense(surface, seed)
        for _ in range(MAX_ROUNDS):
            allowed = zone.worst(np.abs(surface.distance(zone.points))) < tolerance
            if surface.kind in ("sphere", "torus"):
                allowed &= mesh.points_of.sizes[zone.facets] <= MAX_CORNERS
            if allowed.sum() < 2:
                return None
            allowed[allowed] = self._are_chords(surface, sense, zone.facets[allowed])
            before, facets = facets, zone.reach(allowed, facets)
            if len(facets) < 2:
                return None
            if len(facets) <= len(before):
                break
            surface = refit(surface, mesh.points[mesh.points_in(facets)])
        region = Region(facets, surface, mesh.points_in(facets), sense)
        if not self._is_convincing(region, alone and len(facets) >= len(seed)):
            self.refusals[facets] += 1
            return None
        return region

    def grow_over_cuts(self, region: Region, is_free: Bool[np.ndarray, " facets"], tolerance: float) -> Region:
        """Adds the free facets that are pieces of the surface's chords, as OpenSCAD's booleans leave them."""
        mesh, zone, surface = self.mesh, self._zone(region.facets), region.surface
        assert surface is not None
        if not (allowed := is_free[zone.facets]).any():
            return region
        sags, tilts = sags_and_tilts(self.mesh, surface, region.sense, region.facets)
        depth, heights = CHORD_SLACK * sags.max() + tolerance, surface.distance(zone.points)
        allowed &= (zone.worst(-heights) < depth) & (
            zone.worst(heights) < tolerance + depth * (surface.kind == "torus")
        )
        if allowed.any():
            own_sags, own_tilts = sags_and_tilts(self.mesh, surface, region.sense, zone.facets[allowed])
            allowed[allowed] = (own_sags < depth) & (own_tilts < CHORD_SLACK * tilts.max())
        allowed[np.searchsorted(zone.facets, region.facets)] = True
        facets = zone.reach(allowed, region.facets)
        points = mesh.points_in(facets)
        support = points[np.abs(surface.distance(mesh.points[points])) < tolerance]
        return Region(facets, surface, np.union1d(support, region.support), region.sense)

    def sense(self, surface: Primitive, facets: Ids) -> int:
        normals = surface.evaluate(self.mesh.centres[facets])[1]
        return 1 if dot(normals, self.mesh.normals[facets]) @ self.mesh.areas[facets] > 0 else -1

    def is_round(self, region: Region) -> bool:
        """Whether most of its area is as fine as `max_tilt` asks. A sphere's facets tilt both ways at once."""
        assert region.surface is not None
        limit = self.max_tilt * (np.sqrt(2) if region.surface.kind in ("sphere", "torus") else 1)
        areas = self.mesh.areas[region.facets]
        return bool(
            areas @ (sags_and_tilts(self.mesh, region.surface, region.sense, region.facets)[1] < limit)
            > areas.sum() / 2
        )

    def _zone(self, facets: Ids) -> _Zone:
        number = int(self.mesh.zones[facets[0]])
        if number not in self._zones:
            self._zones[number] = _Zone(self.mesh, self._members[number])
        return self._zones[number]

    def _are_chords(self, surface: Primitive, sense: int, facets: Ids) -> Bool[np.ndarray, " n"]:
        """Of facets whose points are on the surface, those that stand for a piece of it and do not cut it off."""
        sags, tilts = sags_and_tilts(self.mesh, surface, sense, facets)
        if not (upright := tilts < CREASE).any():
            return upright
        usual = np.sort(sags[upright])[int(0.75 * (upright.sum() - 1))]
        is_triangle = self.mesh.triangles_of.sizes[facets] == 1
        return upright & (
            sags
            < np.maximum(
                MAX_SAG_RATIO * usual * (1 + is_triangle), FINE_SAG * self.mesh.size * np.where(is_triangle, 2, 0.5)
            )
        )

    def _is_convincing(self, region: Region, alone: bool) -> bool:
        """Any three points lie on a circle, so each curved direction needs a fourth, or else two equal small steps."""
        mesh, surface = self.mesh, region.surface
        assert surface is not None
        points = mesh.points[region.support]
        if len(points) < (5 if alone else 8) or not self.is_round(region):
            return False
        is_fine = sags_and_tilts(self.mesh, surface, region.sense, region.facets)[0].max() < FINE_SAG * mesh.size
        if surface.kind in ("sphere", "torus") and not self._has_inner_point(region):
            return surface.kind == "sphere" and alone and is_fine and len(points) > 6 and not _is_two_circles(points)
        if surface.kind == "sphere":
            return len(points) > 6
        off_axis = points[surface.cylindrical(points)[0] > 10 * mesh.error]
        for angles in surface.parameters(off_axis).T[: 1 + (surface.kind == "torus")]:
            steps = _steps(angles)
            is_halved = len(steps) == 2 and abs(steps[0] - steps[1]) < SAME_ANGLE and alone and is_fine
            if len(steps) < 3 and not is_halved:
                return False
        return True

    def _has_inner_point(self, region: Region) -> bool:
        mesh = self.mesh
        triangles = mesh.triangles_of.of(region.facets)
        is_own = np.isin(mesh.of_triangle[mesh.twins.reshape(-1, 3)[triangles] // 3], region.facets)
        return len(np.unique(mesh.triangles[triangles][~is_own])) < len(region.support)


def _steps(angles: Values) -> Float[np.ndarray, " steps"]:
    """The steps between the distinct angles, without the widest, which is the way round the back."""
    ordered = np.sort(angles)
    gaps = np.sort(np.diff(ordered, append=ordered[:1] + 2 * np.pi))[:-1]
    return gaps[gaps > SAME_ANGLE]


def _is_two_circles(points: np.ndarray) -> bool:
    """Whether the points mirror each other in pairs, as the two rims of a strip round a bend do."""
    gaps = norm(points[:, None] - points) + 1e9 * np.eye(len(points))
    ways = unit(points[gaps.argmin(axis=1)] - points)
    return bool(np.abs(ways @ ways[0]).min() > 0.999)
