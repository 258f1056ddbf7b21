"""Moving primitives as little as their uncertainty allows, so that chosen conditions between them hold exactly.

A state is a row of eight numbers: origin, axis, radius and shape.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from scipy import linalg

from brdf_jax.geometry.primitives import RADIUS, ROTATION, SHAPE, TRANSLATION, Primitive
from brdf_jax.geometry.vectors import cross, norm, unit
from brdf_jax.reconstruction.fitting.patches import Patch
from brdf_jax.reconstruction.tolerances import NODES_PER_BUMP

States = Float[np.ndarray, "*n 8"]
CHI_SQUARED = 14.0
"""A condition is taken if the data would stray this far from it by chance."""
MAX_BUMPS = 10
"""A network's errors reach across whole faces, so a large face is not as sure as its area suggests."""
NUDGE = 1e-6
"""The step of the finite differences, in cells or radians."""
_NUDGES = NUDGE * np.concatenate([np.zeros((1, 16)), np.eye(16), -np.eye(16)])


@dataclasses.dataclass(frozen=True)
class Parameters:
    """Many states at once, by name."""

    origin: np.ndarray
    axis: np.ndarray
    radius: np.ndarray
    shape: np.ndarray

    @property
    def half_angle(self) -> np.ndarray:
        return self.shape

    major_radius = half_angle

    @classmethod
    def of(cls, states: States) -> "Parameters":
        return cls(states[..., TRANSLATION], unit(states[..., ROTATION]), states[..., RADIUS], states[..., SHAPE])


Relation = Callable[[Parameters, Parameters], np.ndarray]
"""Residuals along a last axis, all zero where the condition holds."""


def uncertainty_of(patch: Patch) -> Float[np.ndarray, "8 8"]:
    """A square root of the covariance of the patch's state."""
    surface = patch.surface
    assert isinstance(surface, Primitive)
    points, levers = patch.samples.thinned(300).points, np.ones(8)
    levers[ROTATION] = norm(np.ptp(points, axis=0)) / 2  # A turn by one radian moves the face's rim this far.
    jacobian = surface.linearise(points)[1]
    bumps = np.clip(len(patch.samples) / NODES_PER_BUMP, 1, MAX_BUMPS) if patch.noise else 1
    variance = max(patch.fit.error, patch.noise, 3e-5) ** 2 / bumps
    eigenvalues, directions = np.linalg.eigh(jacobian.T @ jacobian / len(jacobian))
    # Sliding a surface along itself changes nothing, and is left out. A prior keeps finite what is merely ill known.
    known = np.abs(eigenvalues) + 1e-4 + variance * (levers / patch.fit.prior) ** 2 @ directions**2
    covariance_root = directions * np.sqrt(variance / known) * (eigenvalues > 1e-10)
    covariance_root[ROTATION] = cross(covariance_root[ROTATION].T, surface.axis).T
    covariance_root[RADIUS] *= surface.kind != "plane"
    covariance_root[SHAPE] *= surface.kind in ("cone", "torus")
    return covariance_root


class ConstraintSolver:
    def __init__(self, states: States, roots: list[np.ndarray]) -> None:
        self.states, self.covariance_root = states, linalg.block_diag(*roots)
        self.nullspace = np.eye(states.size)
        """Projects, in standard deviations, onto the changes that the conditions taken so far still allow."""
        self.accepted: list[tuple[Relation, np.ndarray]] = []

    def _linearise(self, relation: Relation, pairs: np.ndarray, states: States) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the residuals and their slopes by all the states, in standard deviations."""
        both = states[pairs].reshape(-1, 1, 16) + _NUDGES
        values = relation(Parameters.of(both[..., :8]), Parameters.of(both[..., 8:]))
        slopes = (values[:, 1:17] - values[:, 17:]).transpose(0, 2, 1) / (2 * NUDGE)
        return values[:, 0], slopes @ self.covariance_root[(8 * pairs[..., None] + np.arange(8)).reshape(-1, 16)]

    def propose(self, relation: Relation, pairs: np.ndarray, limit: float) -> list[tuple[int, int]]:
        """Makes the condition hold for the pairs where the data agrees, the surest first, and returns those.

        No residual may be over `limit`, however little the data says.
        """
        misses = np.abs(relation(*(Parameters.of(self.states[side]) for side in pairs.T))).max(axis=-1, initial=0)
        pairs = pairs[misses < limit]
        if len(pairs) == 0:
            return []
        residuals, slopes = self._linearise(relation, pairs, self.states)
        scales = np.linalg.norm(slopes, axis=(1, 2)) + 1e-12
        before, shift, accepted, binding = self.nullspace, np.zeros(self.states.size), [], []
        for row in np.argsort(np.linalg.norm(residuals, axis=1) + scales, kind="stable"):
            free, miss = slopes[row] @ self.nullspace, residuals[row] + slopes[row] @ shift
            # The floor absorbs the second-order error in a condition that earlier ones already imply.
            weights = np.linalg.inv(free @ free.T + (0.02 * scales[row]) ** 2 * np.eye(len(miss)))
            if miss @ weights @ miss < CHI_SQUARED:
                accepted.append(row)
                if np.linalg.norm(free) > 1e-6 * scales[row]:
                    left, sizes, directions = np.linalg.svd(free, full_matrices=False)
                    real = sizes > 1e-3 * scales[row]
                    shift -= (miss @ left[:, real] / sizes[real]) @ directions[real]
                    self.nullspace = self.nullspace - directions[real].T @ directions[real]
                    binding += [row] if real.any() else []
        if binding and not self._enforce([*self.accepted, (relation, pairs[binding])]):
            self.nullspace = before
            return []
        return [(a, b) for a, b in pairs[accepted].tolist()]

    def _enforce(self, relations: list[tuple[Relation, np.ndarray]]) -> bool:
        """Gauss-Newton. Changes nothing if the conditions turn out to contradict each other."""
        states = self.states
        for _ in range(10):
            parts = [self._linearise(relation, pairs, states) for relation, pairs in relations]
            residuals = np.concatenate([values.ravel() for values, _ in parts])
            if np.abs(residuals).max() < 1e-11:
                break
            slopes = np.concatenate([rows.reshape(-1, states.size) for _, rows in parts])
            scales = np.concatenate([np.linalg.norm(r, axis=(1, 2)).repeat(r.shape[1]) for _, r in parts]) + 1e-12
            slopes, misses = slopes / scales[:, None], residuals / scales
            ridge = 1e-10 + 1e-6 * min(float(np.abs(misses).max()), 1)
            step = slopes.T @ np.linalg.solve(slopes @ slopes.T + ridge * np.eye(len(slopes)), misses)
            states = states - (self.covariance_root @ step).reshape(-1, 8)
        if not np.abs(residuals).max() < 1e-6:
            return False
        self.states, self.accepted = states, relations
        return True
