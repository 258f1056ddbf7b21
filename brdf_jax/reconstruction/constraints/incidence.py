"""Points that have to lie on several surfaces at once, and the least move of the surfaces that lets them.

Fitted one by one, four faces miss their common vertex and a fillet misses its neighbours. Gauss-Newton on the points
and the surfaces together closes those gaps; the points are eliminated by a Schur complement.
"""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from brdf_jax.geometry.primitives import Primitive, Surface, primitive_of, state_of
from brdf_jax.geometry.vectors import Points, Values, cross, dot, norm
from brdf_jax.reconstruction.constraints.solver import NUDGE

POINT_SIGMA = 0.7
"""How far a point is expected to be from where the mesh has it."""
SOFT_GAP = 0.03
"""The gap that is expected at a surface which will be bent to its edges afterwards."""


@dataclasses.dataclass(frozen=True)
class Site:
    """Points, the patches that all of them lie on, and the pairs of those that are tangent there."""

    points: Points
    patches: Sequence[int]
    tangent: Iterable[tuple[int, int]]


class Incidences:
    """A contact is one point on one surface. `soft` surfaces guide the points, but yield to the others."""

    def __init__(self, sites: list[Site], surfaces: list[Surface], soft: set[int]) -> None:
        self.surfaces = list(surfaces)
        self.anchors = self.points = np.concatenate([site.points for site in sites])
        self.bounds = np.cumsum([0, *(len(site.points) for site in sites)])
        index: dict[tuple[int, int], int] = {}
        pairs = []
        for site, start in zip(sites, self.bounds.tolist(), strict=False):
            for point in range(start, start + len(site.points)):
                own = {patch: index.setdefault((point, patch), len(index)) for patch in site.patches}
                pairs += [(own[a], own[b]) for a, b in site.tangent if a not in soft and b not in soft]
        self.point, self.patch = np.array(list(index)).T
        self.pairs = np.array(pairs, np.intp).reshape(-1, 2)
        self.point_of_residual = np.concatenate([self.point, self.point[self.pairs[:, 0]].repeat(3)])
        self.soft_gap = SOFT_GAP
        self.soft = np.isin(self.patch, list(soft))
        self.bending = {patch for patch in self.patch[self.pairs].ravel().tolist() if surfaces[patch].kind != "plane"}
        self.rows = {patch: np.flatnonzero(self.patch == patch) for patch in set(self.patch.tolist())}

    def by_site(self) -> list[Points]:
        return np.split(self.points, self.bounds[1:-1])

    def gaps(self) -> Values:
        """For each contact."""
        gaps = np.zeros(len(self.point))
        for patch, rows in self.rows.items():
            gaps[rows] = self.surfaces[patch].distance(self.points[self.point[rows]])
        return np.abs(gaps)

    def worst_gap(self) -> float:
        return float(self.gaps()[~self.soft].max(initial=0))

    def settle(self, gap: float, rounds: int = 8) -> None:
        """Moves the points alone. `gap` is what is expected to remain."""
        for _ in range(rounds):
            residuals, by_point, _ = self._linearise(gap, shapes=False)
            inverses, gradients = self._point_systems(residuals, by_point)
            if self._move(-dot(inverses, gradients[:, None])) < 1e-4:
                break

    def polish(self, gap: float) -> None:
        """A last, short move onto the surfaces that are not soft."""
        self.anchors, self.soft_gap = self.points, np.inf
        self.settle(gap, 3)

    def close(self, freedom: Float[np.ndarray, "parameters k"], gaps: Sequence[float]) -> None:
        """Moves the primitives too, by `freedom` times as short a vector as will do. A round for each of `gaps`."""
        moved, count, (a, b) = np.zeros(freedom.shape[1]), len(self.points), self.pairs.T
        patches = self.patch[np.concatenate([np.arange(len(self.patch)), a.repeat(3), b.repeat(3)])]
        rows = np.arange(len(self.point_of_residual))
        shared_rows = np.concatenate([rows, rows[len(self.patch) :]])
        for gap in gaps:
            residuals, by_point, by_state = self._linearise(gap, shapes=True)
            inverses, gradients = self._point_systems(residuals, by_point)
            inverse = sparse.bsr_array((inverses, np.arange(count), np.arange(count + 1))).tocsr()
            gradient, by_states = gradients.ravel(), _jacobian(by_state, shared_rows, patches, len(self.surfaces))
            coupling = _jacobian(by_point, rows, self.point_of_residual, count).T @ by_states
            reduced = (by_states.T @ by_states - coupling.T @ inverse @ coupling).toarray()
            pull = by_states.T @ residuals - coupling.T @ (inverse @ gradient)
            step = -np.linalg.solve(freedom.T @ reduced @ freedom + np.eye(len(moved)), freedom.T @ pull + moved)
            change = freedom @ step
            share = 1 / max(np.abs(change).max(), 1)
            moved += share * step
            self._move(-share * (inverse @ (gradient + coupling @ change)).reshape(-1, 3))
            for patch, row in enumerate(share * change.reshape(-1, 8)):
                if isinstance(surface := self.surfaces[patch], Primitive):
                    self.surfaces[patch] = primitive_of(type(surface), state_of(surface) + row)

    def _move(self, steps: Points) -> float:
        self.points = self.points + steps / np.maximum(norm(steps), 1)[:, None]
        return float(norm(steps).max())

    def _point_systems(
        self, residuals: Values, by_point: Float[np.ndarray, "n 3"]
    ) -> tuple[Float[np.ndarray, "points 3 3"], Float[np.ndarray, "points 3"]]:
        """The inverse of each point's normal matrix, and its gradient. No residual depends on two points."""
        sums = np.zeros((len(self.points), 3, 4))
        np.add.at(sums, self.point_of_residual, by_point[..., None] * np.column_stack([by_point, residuals])[:, None])
        inverses = np.linalg.inv(sums[..., :3] + np.eye(3) / POINT_SIGMA**2)
        return inverses, sums[..., 3] + (self.points - self.anchors) / POINT_SIGMA**2

    def _probe(self, *, shapes: bool) -> Float[np.ndarray, "contacts 12 4"]:
        """Distance and normal; then their slopes by the point's three coordinates and the surface's eight."""
        probes = np.zeros((len(self.point), 12, 4))
        for patch, rows in self.rows.items():
            surface, points = self.surfaces[patch], self.points[self.point[rows]]
            here = np.column_stack(surface.evaluate(points))
            probes[rows, 0], probes[rows, 1:4, 0] = here, here[:, 1:]
            if patch in self.bending:
                around = surface.evaluate((points[:, None] + NUDGE * np.eye(3)).reshape(-1, 3))[1].reshape(-1, 3, 3)
                probes[rows, 1:4, 1:] = (around - here[:, None, 1:]) / NUDGE
            if shapes and isinstance(surface, Primitive):
                probes[rows, 4:7] = -probes[rows, 1:4]
                for column in range(3, 6 if surface.kind == "plane" else 8):
                    nudged = primitive_of(type(surface), state_of(surface) + NUDGE * np.eye(8)[column])
                    probes[rows, 4 + column] = (np.column_stack(nudged.evaluate(points)) - here) / NUDGE
        return probes

    def _linearise(
        self, gap: float, *, shapes: bool
    ) -> tuple[Values, Float[np.ndarray, "n 3"], Float[np.ndarray, "slopes 8"]]:
        """Residuals in standard deviations: each distance, then the cross product of each tangent pair's normals.

        With them come their slopes by their point, and by their surface: the pairs' by each of their two in turn.
        """
        probes, (a, b) = self._probe(shapes=shapes), self.pairs.T
        heights = (
            probes[..., 0] / np.where(self.soft, gap + self.soft_gap + 0.3 * np.abs(probes[:, 0, 0]), gap)[:, None]
        )
        first = cross(probes[a, :, 1:], probes[b, :1, 1:] / gap).transpose(0, 2, 1).reshape(-1, 12)
        second = cross(probes[a, :1, 1:] / gap, probes[b, :, 1:]).transpose(0, 2, 1).reshape(-1, 12)
        own = np.vstack([heights, first])
        by_point = own[:, 1:4] + np.vstack([np.zeros((len(heights), 3)), second[:, 1:4]])
        return own[:, 0], by_point, np.vstack([own, second])[:, 4:]


def _jacobian(
    slopes: Float[np.ndarray, "n width"], rows: Int[np.ndarray, " n"], owners: Int[np.ndarray, " n"], count: int
) -> sparse.csr_array:
    """Each of `slopes` in its row and in the columns of its owner, of which there are `count`."""
    width = slopes.shape[1]
    columns = (width * owners[:, None] + np.arange(width)).ravel()
    return sparse.csr_array((slopes.ravel(), (rows.repeat(width), columns)), (rows[-1] + 1, width * count))
