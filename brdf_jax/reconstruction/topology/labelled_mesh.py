"""The SDF's zero set as a mesh whose points each belong to one patch. It supplies topology, never geometry."""

import dataclasses
import functools
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from skimage import measure

from brdf_jax.geometry.vectors import Points, cross, dot, groups, unit
from brdf_jax.reconstruction.fitting.patches import Patch

Labels = Int[np.ndarray, " points"]
Costs = Float[np.ndarray, "patches points"]
FAR = 4.0
"""The cost of a patch that is nowhere near."""
CLEARANCE = 0.02
"""Values are kept this far from zero, where marching cubes has ties."""
MAX_ISLAND = 300


@dataclasses.dataclass(frozen=True, eq=False)
class Skin:
    points: Points
    triangles: Int[np.ndarray, "T 3"]
    """Anticlockwise seen from outside."""

    @classmethod
    def of(cls, sdf: Float[np.ndarray, "R R R"]) -> Self:
        values = np.where(sdf < 0, np.minimum(sdf, -CLEARANCE), np.maximum(sdf, CLEARANCE))
        points, triangles, *_ = measure.marching_cubes(np.pad(values, 1, constant_values=1), 0)
        return cls(points.astype(np.float64) - 1, triangles.astype(np.intp))

    @functools.cached_property
    def sides(self) -> Int[np.ndarray, "3*T 2"]:
        """Side 3t + k runs from corner k of triangle t to the next corner."""
        return self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)

    @functools.cached_property
    def averaging(self) -> sparse.csr_array:
        """Takes values at the points to their means over each point's neighbours."""
        a, b = self.sides.T
        return sparse.csr_array((1 / np.bincount(a).astype(np.float32)[a], (a, b)))

    @functools.cached_property
    def normals(self) -> Points:
        a, b, c = self.points[self.triangles.T]
        each = cross(b - a, c - a).repeat(3, axis=0)
        return unit(np.stack([np.bincount(self.triangles.ravel(), axis) for axis in each.T], axis=1))

    def regions(self, labels: Labels) -> Labels:
        """The connected pieces of each label."""
        a, b = self.sides.T
        return groups(len(labels), self.sides[(labels[a] == labels[b]) & (a < b)])

    def costs(self, patch: Patch) -> Float[np.ndarray, " points"]:
        """Roughly, each point's distance from the patch's faces."""
        low = patch.support.corner
        rows = np.flatnonzero(((self.points >= low) & (self.points <= low + patch.support.values.shape)).all(axis=1))
        reach = patch.support.interpolate(self.points[rows])
        near = reach < (0.9 if patch.noise else 0.5) * patch.support.band
        rows, reach = rows[near], reach[near]
        heights, normals = patch.surface.evaluate(self.points[rows])
        askew = 1 - patch.fit.sense * dot(normals, self.normals[rows])
        costs = np.full(len(self.points), FAR, np.float32)
        if patch.noise:
            costs[rows] = np.abs(heights) + 0.5 * reach + 0.7 * askew
        else:
            beyond = patch.support.excess(self.points[rows] - heights[:, None] * normals).clip(0)
            costs[rows] = np.hypot(heights, beyond) + 0.1 * askew + (askew - 1).clip(0)
        return np.minimum(costs, FAR)


def label(skin: Skin, costs: Costs, noise: float) -> Labels:
    """The cheapest patch at each point, without the islands that save too little to be faces."""
    if noise:
        costs = np.minimum(costs, costs.min(axis=0) + 1)
        costs = (costs + (skin.averaging @ costs.T).T) / 2
    labels, (a, b) = np.where(costs.min(axis=0) < 0.9 * FAR, costs.argmin(axis=0), -1), skin.sides.T
    while (frontier := (labels[a] < 0) & (labels[b] >= 0)).any():
        labels[a[frontier]] = labels[b[frontier]]
    for _ in range(6):
        if not _absorb_islands(skin, costs, labels, 3 + 15 * noise if noise else 0.4):
            break
    return labels


def _absorb_islands(skin: Skin, costs: Costs, labels: Labels, price: float) -> bool:
    regions = skin.regions(labels)
    sizes = np.bincount(regions)
    a, b = skin.sides[regions[skin.sides[:, 0]] != regions[skin.sides[:, 1]]].T
    changed, kept = False, np.zeros(len(sizes), bool)
    for region in np.argsort(sizes, kind="stable")[: np.count_nonzero(sizes < MAX_ISLAND)]:
        around = b[regions[a] == region]
        if kept[region] or len(around) == 0:
            continue
        rows, rivals = np.flatnonzero(regions == region), np.unique(labels[around])
        offers = costs[np.ix_(rivals, rows)]
        if (len(rivals) == 1 and len(rows) < 4) or (offers.min(axis=0) - costs[labels[rows], rows]).sum() < price:
            labels[rows] = rivals[offers.argmin(axis=0) if len(rows) > 3 else offers.sum(axis=1).argmin()]
            changed, kept[regions[around]] = True, True  # They have grown, and are judged in the next round.
    return changed
