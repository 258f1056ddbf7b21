"""What a scan holds a solid to: every point is on it, and all of it has points. Lengths are in units."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy import spatial

from brdf_jax.geometry.vectors import Points, Values, subsample
from brdf_jax.reconstruction.evidence.mesh import TOLERANCE
from brdf_jax.reconstruction.evidence.points import STRAY_RATIO, Observation
from brdf_jax.reconstruction.grading.comparison import MAX_PLACES, SPACING, SolidMesh, distance_to, scatter
from brdf_jax.reconstruction.solid import EXACT_RUNGS, Solid
from brdf_jax.reconstruction.tolerances import DEFLECTION

WITNESSES = 9
"""A point counts as far off only as the median of so many around it is, which neither noise nor a stray can move."""
EXACT_SIGMAS = 3.0
"""Among 100,000 points with nothing but noise, that median reaches about 2.3 standard deviations."""
MAX_FAR_SHARE = 0.08
"""Of the points. If more are over twice the tolerance off, and off by more than noise, the solid is another part."""
MIN_UNSEEN = 2e-4
"""As a share of the area. Less is a few probes at a corner."""
SIZE_POINTS = 3000
"""Enough to give a box to 1%."""


class ScanStandard:
    def __init__(self, observation: Observation, tolerance: float | None) -> None:
        cloud, self.observation, self.placement = observation.cloud, observation, observation.placement
        self.tolerance = TOLERANCE * _size(cloud.points) if tolerance is None else tolerance / self.placement.unit
        self.deflection = DEFLECTION
        self._tree = spatial.KDTree(cloud.points, balanced_tree=False)
        self._exact = EXACT_SIGMAS * observation.noise + observation.blur + 2 * DEFLECTION

    def grade(self, solid: Solid, mesh: SolidMesh) -> tuple[Solid, Points]:
        cloud, unit = self.observation.cloud, self.placement.unit
        distances = (measure := distance_to(mesh.corners))(cloud.points)
        sure = np.median(distances[cloud.neighbours[:, :WITNESSES]], axis=1)
        worst, (unseen, area) = max(float(sure.max()), self._worst_of_others(measure)), self._unseen(mesh)
        is_exact = worst <= self._exact and not unseen
        share = f"{unseen * unit**2:.3g} mm², or {100 * unseen / area:.2g}% of its area, has no points on it"
        is_far = sure > self._exact + 2 * self.tolerance
        return dataclasses.replace(
            solid,
            rung="approximate" if solid.rung in EXACT_RUNGS and not is_exact else solid.rung,
            deviation=worst * unit,
            rms_deviation=float(np.sqrt(np.mean(np.minimum(distances, 3 * sure) ** 2))) * unit,
            hausdorff=worst * unit,
            noise=self.observation.noise * unit,
            tolerance=self.tolerance * unit,
            unsupported=unseen * unit**2,
            departures=(share,) if unseen else (),
        ), cloud.points[is_far & (is_far.mean() > MAX_FAR_SHARE)]

    def _worst_of_others(self, measure: Callable[[Points], Values]) -> float:
        """Among the points that were not fitted. Those with no close company are strays."""
        others = self.observation.others
        if len(others) < WITNESSES or not (are_far := (distances := measure(others)) > self._exact).any():
            return 0.0
        gaps, rows = self._others.query(others[are_far], WITNESSES)
        usual = np.median(self._others.query(others[subsample(len(others), 1000)], WITNESSES)[0][:, -1])
        return float(np.median(distances[rows[gaps[:, -1] < STRAY_RATIO * usual]], axis=1).max(initial=0))

    @functools.cached_property
    def _others(self) -> spatial.KDTree:
        return spatial.KDTree(self.observation.others, balanced_tree=False)

    def _unseen(self, mesh: SolidMesh) -> tuple[float, float]:
        """The area that no point supports, and the whole."""
        probes, _, areas, _ = scatter(mesh.corners, SPACING, MAX_PLACES)
        gaps, nearest = self._tree.query(probes)
        unseen = float(areas @ (gaps > self.observation.gaps[nearest]))
        return unseen * (unseen > MIN_UNSEEN * areas.sum()), float(areas.sum())


def _size(points: Points) -> float:
    """The longest side of the tightest box. That along a scan's axes is up to 1.7 times as long."""
    from trimesh.bounds import oriented_bounds

    return float(oriented_bounds(points[subsample(len(points), SIZE_POINTS)])[1].max())
