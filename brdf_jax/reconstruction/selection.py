"""Which strategies are tried on a field, in which order, and which of two solids is kept."""

import dataclasses

from brdf_jax.reconstruction.analysis import FieldAnalysis
from brdf_jax.reconstruction.solid import Solid

FACE_WEIGHTS = {"plane": 1, "cylinder": 1, "cone": 2, "sphere": 6, "torus": 4, "spline": 12}
"""What a face of each kind costs, in planes. In a network's field the rarer kinds are more often errors than design."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """Names are keys of `building.strategies.STRATEGIES`."""

    contenders: tuple[str, ...]
    """Tried in turn until one is as close to the field as its noise allows. The best of their solids is kept."""
    fallbacks: tuple[str, ...]
    """Tried in turn while there is no solid at all."""
    time_share: float
    """Of the time limit. In a noisy field a long attempt seldom succeeds, and the last resort is slower."""


CLEAN = Plan(("edges", "bent regions", "cells"), ("regions", "wide cells", "patches"), 1.0)
NOISY = Plan(
    ("regions",), ("wide cells", "coarse cells", "coarse regions", "features", "bent regions", "patches"), 0.65
)
DECODED = Plan(
    ("regions", "features"), ("wide cells", "coarse cells", "coarse regions", "bent regions", "patches"), 0.65
)
LAST_RESORT = "facets"
"""It cannot fail, and is never cut short."""
WITHOUT_SURFACES = ("features",)
"""The strategies that read the SDF alone, and so are still tried where no surfaces fit."""


def plan_for(analysis: FieldAnalysis) -> Plan:
    """An encoded part is clean. A network rounds edges off, which other noise does not."""
    return CLEAN if analysis.clean else DECODED if analysis.blurred else NOISY


def cost(solid: Solid) -> float:
    """Ranks the solids of a noisy field: one with twice the faces has to have a fifth less RMS deviation."""
    return solid.rms_deviation * sum(FACE_WEIGHTS[kind] * count for kind, count in solid.surfaces.items()) ** (1 / 3)
