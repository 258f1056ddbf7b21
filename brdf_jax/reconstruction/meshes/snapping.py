"""Design intent for surfaces that were fitted to exact points: common directions, axes and radii, and round numbers.

`constraints.beautification` weighs noisy fits against each other, in time that is cubic in their number. Here each fit
is known to the file's rounding, so a value is simply tried, and kept if the points still lie on the surface.
"""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from brdf_jax.geometry.primitives import RADIUS, ROTATION, SHAPE, TRANSLATION, Primitive
from brdf_jax.geometry.vectors import Points, Vector, cross, norm, reject, subsample, unit
from brdf_jax.segmentation.growing import Region
from brdf_jax.segmentation.pipeline import NEAR, Segmentation

ROUND_LENGTHS = (1.0, 0.1, 25.4 / 64, 0.01)
"""In millimetres, the roundest first. A length is tried as a multiple of each."""
ROUND_ANGLE = np.radians(0.5)
"""A cone's half angle is tried as a multiple of this: a drill's point has 59°."""
MAX_TURN, MAX_SHIFT = 2e-3, 0.01
"""In radians and units. No further change is tried, however little the points would say against it."""
MAX_POINTS = 100


def snapped(segmentation: Segmentation) -> list[Region]:
    """The regions in their order. Large faces go first, and the smaller ones follow them."""
    mesh, regions, design = segmentation.mesh, list(segmentation.regions), _Design(segmentation)
    for number in np.argsort([-mesh.areas[region.facets].sum() for region in regions], kind="stable").tolist():
        if (region := regions[number]).surface is not None:
            fit = _Fit(region.surface, mesh.points[region.support], segmentation.tolerance)
            regions[number] = dataclasses.replace(region, surface=design.add(fit))
    return regions


class _Fit:
    """A surface whose parameters are pinned one by one. The others are fitted again each time."""

    def __init__(self, surface: Primitive, points: Points, tolerance: float) -> None:
        self.points = points
        self.surface, self.limit = surface, max(tolerance, float(np.abs(surface.distance(points)).max()))
        self.free = np.ones(8, bool)

    def pin(self, which: slice | int, changes: Iterable[dict], leeway: float = 0.0) -> bool:
        """Takes the first of the `changes` to the attributes that the points allow, or that is within `leeway`."""
        free, few = self.free.copy(), self.points[subsample(len(self.points), MAX_POINTS)]
        free[which] = False
        for change in changes:
            trial = dataclasses.replace(self.surface, **change)
            if np.abs(trial.distance(few)).max() > self.limit / 4 and free.any():
                distances, jacobian = trial.linearise(few)
                step = np.zeros(8)
                step[free] = np.linalg.lstsq(jacobian[:, free], -distances, rcond=1e-7)[0]
                trial = trial.changed(step)
            if np.abs(trial.distance(self.points)).max() <= max(self.limit, leeway):
                self.surface, self.free = trial, free
                return True
        return False


class _Design:
    """The directions, axes and radii of the surfaces so far."""

    def __init__(self, segmentation: Segmentation) -> None:
        self.placement, self.near = segmentation.placement, NEAR * segmentation.mesh.size
        self.directions, self.radii = np.eye(3), np.zeros(0)
        self.origins, self.axes = np.zeros((2, 0, 3))

    def add(self, fit: _Fit) -> Primitive:
        kind = fit.surface.kind
        if kind != "sphere":
            self._pin_direction(fit)
        if kind == "cone":
            fit.pin(SHAPE, [{"shape": round(fit.surface.shape / ROUND_ANGLE) * ROUND_ANGLE}])
        elif kind != "plane":
            near = self.radii[np.abs(self.radii - fit.surface.radius) < MAX_SHIFT][:2]
            if not fit.pin(RADIUS, ({"radius": r} for r in (*self._round(fit.surface.radius), *near) if r > 0)):
                self.radii = np.append(self.radii, fit.surface.radius)
        if kind == "torus":
            fit.pin(SHAPE, ({"shape": radius} for radius in self._round(fit.surface.shape) if radius > 0))
        # Faces that share a circle have to share its axis exactly, or their seams miss each other.
        if not fit.pin(TRANSLATION, ({"origin": origin} for origin in self._on_axes(fit.surface)), self.near):
            fit.pin(TRANSLATION, ({"origin": origin} for origin in self._round_origins(fit.surface)))
        if kind != "plane":
            self.origins = np.vstack([self.origins, fit.surface.origin])
            self.axes = np.vstack([self.axes, fit.surface.axis * (kind != "sphere")])
        return fit.surface

    def _pin_direction(self, fit: _Fit) -> None:
        axis = fit.surface.axis
        cosines = self.directions @ axis
        parallel = np.flatnonzero(np.abs(cosines) > np.cos(MAX_TURN))[:2]
        if not fit.pin(ROTATION, ({"axis": self.directions[row] * np.sign(cosines[row])} for row in parallel)):
            square = self.directions[np.abs(cosines) < MAX_TURN][:2]
            options = [unit(reject(axis, other)) for other in square]
            if len(square) == 2 and norm(both := cross(*square)) > 0.1:
                options.insert(0, unit(both) * np.sign(both @ axis))
            fit.pin(ROTATION, ({"axis": option} for option in options))
            self.directions = np.vstack([self.directions, fit.surface.axis])

    def _on_axes(self, surface: Primitive) -> Iterator[Vector]:
        """Its origin, moved onto an earlier axis that is near."""
        origin, axis, kind = surface.origin, surface.axis, surface.kind
        offsets = reject(origin - self.origins, self.axes)
        is_near = (norm(offsets) < MAX_SHIFT) & ((norm(cross(self.axes, axis)) < 1e-9) | (kind == "sphere"))
        if kind != "plane":
            yield from origin - offsets[is_near][:1]

    def _round_origins(self, surface: Primitive) -> Iterator[Vector]:
        origin, axis, kind = surface.origin, surface.axis, surface.kind
        if kind == "sphere" or np.abs(axis).max() == 1:
            matters = {"plane": axis != 0, "cylinder": axis == 0, "cone": axis == 0}.get(kind, np.ones(3, bool))
            shifts = self.placement.centre / self.placement.unit
            for step in np.divide(ROUND_LENGTHS, self.placement.unit):
                option = np.where(matters, np.round((origin + shifts) / step) * step - shifts, origin)
                if norm(option - origin) < MAX_SHIFT:
                    yield option

    def _round(self, length: float) -> list[float]:
        options = (round(length * self.placement.unit / step) * step / self.placement.unit for step in ROUND_LENGTHS)
        return [option for option in options if abs(option - length) < MAX_SHIFT]
