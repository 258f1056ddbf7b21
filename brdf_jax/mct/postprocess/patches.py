"""The surface under each face, as the grids describe it.

Where one face alone is nearest, the SDF s is the signed distance to that face's surface, also beside a sharp edge that
marching cubes cuts off. For a plane s is linear in position. For a cylinder or a sphere s + k·s² is quadratic. A face
that is neither gets a patch of that second form for each block of 2³ cells.

These fits are linear, and thousands are solved at once. `reconstruction.fitting` finds true primitives by iteration,
which takes longer than all of post-processing.
"""

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from brdf_jax.fields.field import Field
from brdf_jax.fields.noise import EXACT
from brdf_jax.fields.owners import REACH, owned_nodes, tie_margin
from brdf_jax.mct.stencil import OFFSETS, WIDTH, stencil_at

FACE_SAMPLES = 384
"""Nodes for the fit of a whole face, so that all faces are solved as one batch."""
BLOCKS_AT_ONCE = 1024
PLANE_ERROR, QUADRIC_ERROR, PATCH_ERROR = 5e-4, 4e-3, 0.03
"""In cells: the root-mean-square misfit that each may have, beyond the field's noise."""
NOISE_ERROR = 2.5
"""In multiples of the field's noise: the further misfit that any of them may have."""
SLOPE_ERROR = 0.1
"""How far, on average, a quadric's slope may be from that of a distance."""
BENT = 0.7
"""In a noisy field, a face is no plane if a quadric leaves less than this share of the plane's misfit."""
NOISY_REACH = 1.75
"""In cells. A decoder rounds off the truncation and leaves dips far from a face, so only nearer nodes count."""
PLANE_NODES, QUADRIC_NODES = 5, 20
"""The fewest for each fit: more than it has terms, or its misfit would say nothing."""
RIDGE, NOISE_RIDGE = 1e-4, 10.0
"""The penalty on curved terms, and its growth with the noise's square, so that a fit does not bend to noise."""
LINEAR, QUADRATIC = 4, 11
"""How many of the terms 1, x, y, z, xx, yy, zz, xy, yz, zx, ss each form uses."""
_NEARNESS = np.exp(-(OFFSETS**2).sum(axis=1) / 8)


@dataclasses.dataclass(frozen=True)
class Patches:
    """A surface for each of n places. `known` is false where the grids do not tell."""

    origins: Float[np.ndarray, "n 3"]
    coefficients: Float[np.ndarray, "n 10"]
    known: Bool[np.ndarray, " n"]
    local: Bool[np.ndarray, " n"]
    """Whether it holds for one block of cells only, and not for its whole face."""

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(
            self.origins.take(rows, axis=0), self.coefficients.take(rows, axis=0), self.known[rows], self.local[rows]
        )

    @property
    def curved(self) -> Bool[np.ndarray, " n"]:
        return self.coefficients[:, LINEAR] != 0

    def measure(self, points: Float[np.ndarray, "n 3"]) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "n 3"]]:
        """The signed distance of each point from its surface, to first order, and the normal; zeros where unknown."""
        x, y, z = (points - self.origins).T
        one, cx, cy, cz = self.coefficients.T[:LINEAR]
        gx, gy, gz = _gradient(self.coefficients.T, x, y, z)
        value = one + ((cx + gx) * x + (cy + gy) * y + (cz + gz) * z) / 2
        scale = self.known / np.maximum(np.sqrt(gx * gx + gy * gy + gz * gz), 1e-6)
        return value * scale, np.stack([gx * scale, gy * scale, gz * scale], axis=1)


class Surfaces:
    def __init__(self, field: Field, noise: float) -> None:
        self._field, self._noise = field, noise
        nodes, owners = owned_nodes(field, tie_margin(noise))
        if noise > EXACT:
            distances = np.maximum(field.udf.reshape(field.num_faces, -1)[owners, nodes], np.abs(field.sdf.take(nodes)))
            near = distances < NOISY_REACH * field.cell
            nodes, owners = nodes[near], owners[near]
        self._owners = np.full(field.sdf.size, -1, np.int32)
        self._owners[nodes] = owners
        self._whole = self._fit_faces(nodes, owners)

    def near(self, points: Float[np.ndarray, "n 3"], udfs: Int[np.ndarray, " n"]) -> Patches:
        """The surface of each face, good for a cell or two round its point."""
        patches, size = self._whole[udfs], self._field.resolution
        rest = np.flatnonzero(~patches.known)
        patches.local[rest] = True
        if len(rest) and size >= WIDTH:
            blocks = (points[rest].clip(0, size - 1) // 2).astype(np.intp)
            keys = np.ravel_multi_index((udfs[rest], *blocks.T), (self._field.num_faces, size, size, size))
            _, first, index = np.unique(keys, return_index=True, return_inverse=True)
            for start in range(0, len(first), BLOCKS_AT_ONCE):
                some, rows = first[start : start + BLOCKS_AT_ONCE], index // BLOCKS_AT_ONCE == start // BLOCKS_AT_ONCE
                _assign(patches, rest[rows], self._fit_blocks(blocks[some], udfs[rest[some]])[index[rows] - start])
        return patches

    def _fit_faces(self, nodes: np.ndarray, owners: np.ndarray) -> Patches:
        counts = np.bincount(owners, minlength=self._field.num_faces)
        order = np.append(nodes[np.argsort(owners.astype(np.min_scalar_type(len(counts))), kind="stable")], 0)
        slots = np.arange(FACE_SAMPLES)
        # Uneven steps, since even ones can fall in step with the grid and pick a single layer of nodes.
        spread = ((slots + slots * 0.618 % 1) * counts[:, None] / FACE_SAMPLES).astype(np.intp)
        picks = np.where(counts[:, None] > FACE_SAMPLES, spread, slots)
        samples = order.take((np.cumsum(counts) - counts)[:, None] + picks, mode="clip")
        places = np.stack(np.unravel_index(samples, self._field.sdf.shape), axis=-1).astype(np.float64)
        weights = (slots < counts[:, None]).astype(np.float64)
        patches, misfits = self._fit(places, samples, weights, LINEAR, PLANE_ERROR)
        rest = np.flatnonzero(~patches.known | (misfits > PLANE_ERROR + self._noise))
        quadrics, left = self._fit(places[rest], samples[rest], weights[rest], QUADRATIC, QUADRIC_ERROR)
        better = np.flatnonzero(~patches.known[rest] | (quadrics.known & (left < BENT * misfits[rest])))
        _assign(patches, rest[better], quadrics[better])
        return patches

    def _fit_blocks(self, blocks: np.ndarray, udfs: np.ndarray) -> Patches:
        centres, nodes = stencil_at(2.0 * blocks + 1, self._field.resolution)
        places, weights = centres[:, None] + OFFSETS, (self._owners[nodes] == udfs[:, None]) * _NEARNESS
        patches, _ = self._fit(places, nodes, weights, QUADRATIC, PATCH_ERROR)
        rest = np.flatnonzero(~patches.known)
        _assign(patches, rest, self._fit(places[rest], nodes[rest], weights[rest], LINEAR, PATCH_ERROR)[0])
        return patches

    def _fit(
        self, places: np.ndarray, nodes: np.ndarray, weights: np.ndarray, terms: int, error: float
    ) -> tuple[Patches, Float[np.ndarray, " n"]]:
        """Weighted least squares for each row of nodes, and its misfit."""
        enough = (weights > 0).sum(axis=1) >= (PLANE_NODES if terms == LINEAR else QUADRIC_NODES)
        weights = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
        origins = (weights[:, None] @ places)[:, 0]
        x, y, z = (places - origins[:, None]).transpose(2, 0, 1)
        s = self._field.sdf.take(nodes).clip(-REACH * self._field.cell, REACH * self._field.cell) / np.float64(
            self._field.cell
        )
        squares = [x * x, y * y, z * z, x * y, y * z, z * x, -s * s] if terms == QUADRATIC else []
        design = np.stack([np.ones_like(x), x, y, z, *squares], axis=1)
        weighted = design * weights[:, None]
        ridge = np.diag([1e-9] * LINEAR + [RIDGE + NOISE_RIDGE * self._noise**2] * (terms - LINEAR))
        solution = np.linalg.solve(weighted @ design.transpose(0, 2, 1) + ridge, weighted @ s[:, :, None])[:, :, 0]
        misfits = np.sqrt((weights * ((solution[:, None] @ design)[:, 0] - s) ** 2).sum(axis=1))
        known = enough & (misfits < error + NOISE_ERROR * self._noise)
        # Nodes in one layer leave the slope across it open, which shows in its length.
        if terms == LINEAR:
            known &= np.abs(np.linalg.norm(solution[:, 1:], axis=1) - 1) < 4 * (error + self._noise)
        else:
            slopes = np.sqrt(sum(part**2 for part in _gradient(solution.T[:10, :, None], x, y, z)))
            known &= (weights * np.abs(slopes - 1 - 2 * solution[:, 10:] * s)).sum(axis=1) < SLOPE_ERROR + self._noise
        coefficients = np.zeros((len(places), 10))
        coefficients[:, :terms] = solution[:, :10]
        return Patches(origins, coefficients, known, np.zeros(len(known), bool)), misfits


def _gradient(coefficients: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
    _, cx, cy, cz, xx, yy, zz, xy, yz, zx = coefficients
    return cx + 2 * xx * x + xy * y + zx * z, cy + 2 * yy * y + xy * x + yz * z, cz + 2 * zz * z + yz * y + zx * x


def _assign(patches: Patches, rows: np.ndarray, others: Patches) -> None:
    patches.origins[rows], patches.coefficients[rows] = others.origins, others.coefficients
    patches.known[rows] = others.known
