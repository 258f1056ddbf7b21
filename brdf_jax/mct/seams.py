"""Joins faces that are pieces of one surface, so that seams and needless splits leave no trace in a canonical form.

It works on a labelled mesh, the one thing that every kind of input can give. Lengths are in the unit cube.

One implicit fit tells whether two faces share a surface, without finding out which. `reconstruction.fitting` is not
used: it needs a field, and the measures of `metrics` must not change whenever rebuilding does.
"""

import collections
import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.linalg
from jaxtyping import Int
from scipy.cluster.hierarchy import DisjointSet

from brdf_jax.fields.part import Part
from brdf_jax.geometry.mesh import half_edges, unit_normals
from brdf_jax.geometry.sampling import Cloud, sample_surface, to_unit_cube
from brdf_jax.mct.brep import FacetedBRep

SMOOTH_COSINE = np.cos(np.radians(25))
FLAT = 1e-6
"""Root mean square distance from a plane: only rounding, as tessellation leaves a plane exact."""
ON_SURFACE = 3e-4
"""Root mean square distance; a few times what tessellation leaves."""
ON_SMALL_SURFACE = 3e-3
"""The same as a share of a face's size, for the faces where that is less."""
POINTS_A_FACE = 300
"""Sampled for a fit, and many times its 13 terms."""
QUADRIC_TERMS, CYCLIDE_TERMS = slice(4, None), slice(None)
MOST_FACES = 2000
"""More is a mesh with a face for each triangle, which has no seams to speak of."""


@dataclasses.dataclass(frozen=True)
class _Patch:
    cloud: Cloud
    is_flat: bool

    @property
    def tolerance(self) -> float:
        return min(ON_SURFACE, ON_SMALL_SURFACE * np.ptp(self.cloud, axis=0).max())


def without_seams(part: Part) -> FacetedBRep:
    """Neighbours on one plane, cylinder, cone, sphere or torus become one face."""
    low, high = part.points.min(axis=0), part.points.max(axis=0)
    labels = _merged_labels(dataclasses.replace(part, points=to_unit_cube(part.points, low, high)))
    return FacetedBRep(part.points, part.triangles, labels)


def _merged_labels(part: Part) -> Int[np.ndarray, " triangles"]:
    groups = DisjointSet(range(part.num_faces))
    patches: dict[int, _Patch] = {}
    for pair in _smooth_pairs(part) if part.num_faces <= MOST_FACES else ():
        patches |= {face: _patch(part, face) for face in pair if face not in patches}
        if _one_surface(patches[pair[0]], patches[pair[1]]):
            groups.merge(*pair)
    return np.unique(np.array([groups[face] for face in range(part.num_faces)])[part.labels], return_inverse=True)[1]


def _smooth_pairs(part: Part) -> Iterator[tuple[int, int]]:
    """The faces that meet with no crease along most of their border."""
    normals = unit_normals(part.points[part.triangles])
    ends = np.sort(half_edges(part.triangles), axis=1)
    twins = np.lexsort(ends.T).reshape(-1, 2)
    twins = twins[part.labels[twins[:, 0] // 3] != part.labels[twins[:, 1] // 3]]
    lengths = np.linalg.norm(np.diff(part.points[ends[twins[:, 0]]], axis=1)[:, 0], axis=1)
    smooth = normals[twins // 3].prod(axis=1).sum(axis=1) > SMOOTH_COSINE
    balance: dict[tuple[int, int], float] = collections.defaultdict(float)
    for (a, b), vote in zip(
        np.sort(part.labels[twins // 3]).tolist(), np.where(smooth, lengths, -lengths), strict=True
    ):
        balance[a, b] += vote
    return (pair for pair, votes in balance.items() if votes > 0)


def _patch(part: Part, face: int) -> _Patch:
    cloud = sample_surface(part.points, part.triangles[part.labels == face], POINTS_A_FACE, np.random.default_rng(0))
    return _Patch(cloud, _off_plane(cloud) < FLAT)


def _one_surface(first: _Patch, second: _Patch) -> bool:
    """Smooth neighbours that fit no such surface, free-form or noisy, are joined too: their border may be a seam."""
    if first.is_flat and second.is_flat:
        return _off_plane(np.concatenate([first.cloud, second.cloud])) < min(first.tolerance, second.tolerance)
    if first.is_flat or second.is_flat:
        return False
    return _fit_one_cyclide(first, second) or not (_fit_one_cyclide(first) or _fit_one_cyclide(second))


def _off_plane(cloud: Cloud) -> float:
    return float(np.linalg.svd(cloud - cloud.mean(axis=0), compute_uv=False)[-1] / np.sqrt(len(cloud)))


def _fit_one_cyclide(*patches: _Patch) -> bool:
    """Darboux cyclides, a|x|⁴ + |x|² b·x + a quadric, hold all five kinds of surface.

    Quadrics go first: a sphere times any other sphere is a cyclide too, which leaves that fit ill-defined.
    """
    return any(_fit(patches, terms) for terms in (QUADRIC_TERMS, CYCLIDE_TERMS))


def _fit(patches: tuple[_Patch, ...], chosen: slice) -> bool:
    """Taubin's fit of an implicit surface, which is an eigenproblem."""
    cloud = np.concatenate([patch.cloud for patch in patches])
    size = np.ptp(cloud, axis=0).max()
    local = (cloud - cloud.mean(axis=0)) / size
    terms = _terms(local)[:, chosen]
    terms -= terms.mean(axis=0)
    # The complex-step derivative.
    slopes = np.stack([_terms(local + 1e-20j * step)[:, chosen].imag * 1e20 for step in np.eye(3)])
    stacked = slopes.reshape(-1, terms.shape[1])
    metric = stacked.T @ stacked + 1e-9 * np.eye(terms.shape[1])
    best = scipy.linalg.eigh(terms.T @ terms, metric)[1][:, 0]
    distances = size * (terms @ best) / (np.linalg.norm(slopes @ best, axis=0) + 1e-300)
    errors = np.sqrt(np.mean(distances.reshape(len(patches), -1) ** 2, axis=1))
    return all(error < patch.tolerance for error, patch in zip(errors, patches, strict=True))


def _terms(cloud: np.ndarray) -> np.ndarray:
    x, y, z = cloud.T
    square = x * x + y * y + z * z
    return np.stack(
        [square**2, square * x, square * y, square * z, x * x, y * y, z * z, x * y, y * z, z * x, x, y, z], 1
    )
