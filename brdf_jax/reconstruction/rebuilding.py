"""From a field to a valid solid: attempts from the best to the surest, each where it can crash or hang unharmed."""

import dataclasses
import math
import time
from typing import Any

from brdf_jax.fields.field import Field
from brdf_jax.reconstruction.analysis import Evidence
from brdf_jax.reconstruction.kernel import GIGABYTES, kernel_worker
from brdf_jax.reconstruction.solid import RUNGS, Solid
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.worker import Limits, Worker, WorkerError

TIME_LIMIT = 60.0
HANG_LIMIT = 300.0
"""For starting the worker and for the last rung, which a busy machine must not make fail."""
CLEAN_ATTEMPTS = ("edges", "bent regions", "cells", "regions", "wide cells", "patches")
NOISY_ATTEMPTS = ("regions", "wide cells", "coarse cells", "coarse regions", "features", "bent regions", "patches")
DECODED_ATTEMPTS = ("regions", "features", "wide cells", "coarse cells", "coarse regions", "bent regions", "patches")
LAST_RESORTS = ("regions", "wide cells", "patches")
"""Not tried once there is any solid."""
FACE_WEIGHTS = {"plane": 1, "cylinder": 1, "cone": 2, "sphere": 6, "torus": 4, "spline": 12}
"""In a network's field, the rarer kinds are more often warts than designs."""
SHARE_FOR_ATTEMPTS, SHARE_FOR_ONE = 0.65, 0.35
"""Of the time limit. The rest is kept for the last rung."""
NOISY_PATIENCE = 0.65
"""Of those shares, in a noisy field: there a long attempt seldom succeeds, and the last rung is slower."""


def rebuild(field: Field, *, time_limit: float = TIME_LIMIT) -> Solid:
    """The solid that the grids describe, with true planes, cylinders, cones, spheres and tori where they fit.

    The result is always valid, and its `rung` says how good it is. `time_limit`, in seconds, cuts the better rungs
    short, but never the last. Raises a `BrdfError` if the field holds no solid.
    """
    if not isinstance(field, Field):
        raise BrdfError(f"rebuild takes a Field, not {type(field).__name__}; make one with encode or Field.load.")
    if not 0 < time_limit < math.inf:
        raise BrdfError(f"time_limit is {time_limit}; it must be a positive number of seconds.")
    evidence = Evidence(field)
    if not evidence.has_solid:
        raise BrdfError("the field has no inside: no node of its SDF is negative, and its UDFs show no thin wall.")
    with kernel_worker() as worker:
        return _Climb(evidence, worker).run(time_limit)


class _Climb:
    def __init__(self, evidence: Evidence, worker: Worker) -> None:
        self.evidence, self.worker = evidence, worker
        self.begun = False
        self.rejected: list[str] = []

    def run(self, time_limit: float) -> Solid:
        self._begin()  # Loading OpenCascade is no part of the limit.
        budget = time_limit * (1 if self.evidence.clean else NOISY_PATIENCE)
        deadline, best = time.monotonic() + SHARE_FOR_ATTEMPTS * budget, None
        clean, decoded = self.evidence.clean, self.evidence.blurred
        attempts = CLEAN_ATTEMPTS if clean else DECODED_ATTEMPTS if decoded else NOISY_ATTEMPTS
        fitted = self._fit(SHARE_FOR_ONE * budget)
        for name in (name for name in attempts if fitted or name == "features"):
            is_rival = (decoded and name == "features") or (clean and name not in LAST_RESORTS)
            if best and (best.rung in RUNGS[:2] or not is_rival):
                break
            seconds = min(deadline - time.monotonic(), SHARE_FOR_ONE * budget)
            if seconds <= 0:
                self.rejected.append(f"{name}: no time was left")
                break
            if found := self._try(name, seconds, best.rms_deviation if best and clean else math.inf):
                best = min(best, found, key=_clumsiness) if best and not clean else found
        best = best or self._try("facets", max(time_limit, HANG_LIMIT), math.inf)
        if best is None:
            raise BrdfError(f"no valid solid could be built ({self.rejected[-1]}); check the field's scale and center.")
        return dataclasses.replace(best, rejected=tuple(self.rejected))

    def _begin(self) -> None:
        if not self.begun:
            self.worker.call(_on_ladder, "begin", self.evidence, limits=Limits(HANG_LIMIT, GIGABYTES))
            self.begun = True

    def _call(self, seconds: float, function: str, *arguments: Any) -> Any:
        """The ladder's answer, or in words why there was none."""
        self._begin()
        try:
            return self.worker.call(_on_ladder, function, *arguments, limits=Limits(seconds, GIGABYTES))
        except WorkerError as error:
            self.begun = False
            return str(error)

    def _fit(self, seconds: float) -> bool:
        if (outcome := self._call(seconds, "fit")) is not True:
            self.rejected.append(f"surfaces: {outcome or 'none fit the field'}")
        return outcome is True

    def _try(self, name: str, seconds: float, to_beat: float) -> Solid | None:
        if isinstance(outcome := self._call(seconds, "attempt", name, to_beat), Solid):
            return outcome
        self.rejected.append(f"{name}: {outcome}")
        return None


def _clumsiness(solid: Solid) -> float:
    """Twice the faces have to take away a fifth of the deviation."""
    return solid.rms_deviation * sum(FACE_WEIGHTS[kind] * count for kind, count in solid.surfaces.items()) ** (1 / 3)


def _on_ladder(function: str, *arguments: Any) -> Any:
    """Runs in the worker, which alone imports OpenCascade."""
    from brdf_jax.reconstruction.building import strategies as ladder

    return getattr(ladder, function)(*arguments)
