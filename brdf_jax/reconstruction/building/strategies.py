"""The worker's side of `rebuild`: each way to build a solid, and which rung its result has earned."""

import functools
import math
from collections.abc import Callable

import numpy as np
from OCP.TopoDS import TopoDS_Shape

from brdf_jax.cad.shells import Rejected
from brdf_jax.cad.validity import check
from brdf_jax.geometry.isosurface import Isosurface
from brdf_jax.reconstruction.analysis import Evidence
from brdf_jax.reconstruction.building.cells import choose_cells
from brdf_jax.reconstruction.building.deviation import Agreement, measure
from brdf_jax.reconstruction.building.facets import faceted_meshes, faceted_solid, solid_values
from brdf_jax.reconstruction.building.finishing import finish
from brdf_jax.reconstruction.building.modelling import modelled
from brdf_jax.reconstruction.building.patching import patched, troubled_boxes
from brdf_jax.reconstruction.building.repair import from_regions, plainer
from brdf_jax.reconstruction.building.sewing import sew
from brdf_jax.reconstruction.constraints.beautification import Design, apply_intent
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.fitting.segmentation import find_patches
from brdf_jax.reconstruction.redistancing import redistanced
from brdf_jax.reconstruction.sketches.features import find_features
from brdf_jax.reconstruction.solid import Solid
from brdf_jax.reconstruction.topology.labelled_mesh import Costs, patch_costs
from brdf_jax.reconstruction.topology.refitting import refitted
from brdf_jax.reconstruction.topology.wireframe import OpenLoop, find_wireframe

EXACT = 0.05
"""In cells: at 64³, a thousandth of the part's size."""
MAX_EXACT_NOISE = 0.25
"""However noisy the field is, a solid that is more than six times this far off is called approximate."""
CLOSE, COARSE = 1.5, 0.3
WART, WART_SHARE = 2.5, 0.02


class Ladder:
    """Holds what the attempts on one field share."""

    def __init__(self, evidence: Evidence) -> None:
        self.original, self.evidence = evidence, redistanced(evidence)
        self.limit = CLOSE + 3 * self.evidence.noise
        self.to_beat = math.inf
        self.misses: list[tuple[TopoDS_Shape, Agreement]] = []
        """Sound candidates that were too far from the field."""

    @functools.cached_property
    def design(self) -> Design:
        patches = find_patches(self.evidence)
        if patches and not self.evidence.clean:
            patches = refitted(patches, self._skin, self.evidence)
        return apply_intent(patches)

    @property
    def patches(self) -> list[Patch]:
        return self.design.patches

    @functools.cached_property
    def _skin(self) -> Isosurface:
        return Isosurface.of(solid_values(self.evidence))

    @functools.cached_property
    def _costs(self) -> Costs:
        return np.array([patch_costs(self._skin, patch) for patch in self.patches])

    def from_edges(self) -> Solid:
        return self._judge(sew(self.patches, find_wireframe(self.patches)))

    def from_regions(self, *, bend: bool) -> Solid:
        return from_regions(self._skin, self._costs, self.design, self._judge, bend=bend)

    @functools.cached_property
    def _coarse(self) -> "Ladder":
        """Supposing more noise gives fewer and larger surfaces, which meet more easily."""
        return Ladder(self.evidence.with_sdf(self.evidence.sdf.values, max(1.7 * self.evidence.noise, COARSE)))

    def from_coarse_regions(self) -> Solid:
        if not (coarse := self._coarse).patches:
            raise Rejected("no surfaces fit")
        return from_regions(coarse._skin, coarse._costs, coarse.design, self._judge, bend=False)

    def from_coarse_cells(self) -> Solid:
        """Mostly planes and cylinders, which OpenCascade intersects reliably."""
        if not (patches := plainer(self._coarse.patches)):
            raise Rejected("no surfaces fit")
        return self._judge(choose_cells(apply_intent(patches).patches, self._coarse.evidence, 10.0, 1e-5))

    def from_cells(self, margin: float, fuzz: float) -> Solid:
        return self._judge(choose_cells(self.patches, self.evidence, margin, fuzz))

    def from_features(self) -> Solid:
        return self._judge(modelled(find_features(solid_values(self.evidence))))

    def attempt(self, name: str, to_beat: float = math.inf) -> Solid | str:
        """A solid whose RMS deviation is under `to_beat` millimetres, or the reason that there is none."""
        self.to_beat = to_beat
        try:
            return ATTEMPTS[name](self)
        except Exception as error:
            if isinstance(error, Rejected | OpenLoop) or type(error).__module__.startswith("OCP"):  # No common base.
                return str(error) or type(error).__name__
            raise

    def _judge(self, shape: TopoDS_Shape) -> Solid:
        check(shape, crossings=False)
        agreement = _measure(shape, self.evidence)
        if agreement.worst <= EXACT + 6 * min(self.evidence.noise, MAX_EXACT_NOISE):
            rung = "analytic"
        elif not self._is_close(agreement):
            self.misses.append((shape, agreement))
            raise Rejected(f"it is {agreement.worst:.1f} cells off the field")
        elif agreement.rms * self.evidence.cell_in_millimetres > 0.95 * self.to_beat:
            raise Rejected("it is no closer than an earlier one")
        else:
            rung = "approximate"
        return finish(shape, rung, agreement, self.evidence)

    def _is_close(self, agreement: Agreement) -> bool:
        """A network leaves small warts and dents, which a solid is better without."""
        if self.evidence.clean:
            return agreement.worst < self.limit
        return agreement.worst < self.limit + WART and (agreement.distances > self.limit).mean() < WART_SHARE

    def patched(self) -> Solid:
        if not self.misses:
            raise Rejected("there is no sound solid to patch")
        shape, agreement = min(self.misses, key=lambda miss: miss[1].rms)
        if not (boxes := troubled_boxes(agreement, self.limit / 2)):
            raise Rejected("the trouble is not local")
        shape = patched(shape, boxes, solid_values(self.evidence))
        check(shape, crossings=False)
        if not self._is_close(agreement := _measure(shape, self.evidence)):
            raise Rejected(f"it is still {agreement.worst:.1f} cells off the field")
        return finish(shape, "patched", agreement, self.evidence)

    def faceted(self) -> Solid:
        reason = Rejected("the field has no inside")
        for mesh in faceted_meshes(self.original):
            try:
                shape = faceted_solid(*mesh)
                return finish(shape, "faceted", _measure(shape, self.original), self.original)
            except Rejected as error:
                reason = error
        raise reason


def _measure(shape: TopoDS_Shape, evidence: Evidence) -> Agreement:
    if (agreement := measure(shape, evidence)) is None:
        raise Rejected("a face cannot be meshed")
    return agreement


ATTEMPTS: dict[str, Callable[[Ladder], Solid]] = {
    "edges": Ladder.from_edges,
    "regions": lambda ladder: ladder.from_regions(bend=False),
    "coarse regions": Ladder.from_coarse_regions,
    "bent regions": lambda ladder: ladder.from_regions(bend=True),
    "cells": lambda ladder: ladder.from_cells(1.5, 1e-4),
    "wide cells": lambda ladder: ladder.from_cells(6.0, 2e-3),
    "coarse cells": Ladder.from_coarse_cells,
    "features": Ladder.from_features,
    "patches": Ladder.patched,
    "facets": Ladder.faceted,
}
_current: Ladder | None = None


def begin(evidence: Evidence) -> None:
    import open3d  # noqa: F401 - Slow to load, and it would otherwise be charged to the first attempt.

    global _current
    _current = Ladder(evidence)


def fit() -> bool:
    """Whether any surfaces fit the field of the last `begin`."""
    assert _current is not None
    return bool(_current.patches)


def attempt(name: str, to_beat: float) -> Solid | str:
    """On the field of the last `begin`."""
    assert _current is not None
    return _current.attempt(name, to_beat)
