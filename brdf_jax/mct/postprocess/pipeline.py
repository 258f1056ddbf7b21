"""Post-processing: the paper's (sections 6.3, A.2 and A.4), and sharp edges and corners on top of it."""

import numpy as np
from jaxtyping import Float

from brdf_jax.fields.field import Field
from brdf_jax.fields.noise import measure_noise
from brdf_jax.geometry.borders import find_chains
from brdf_jax.geometry.components import distinct
from brdf_jax.geometry.mesh import MIN_HEIGHT, Mesh, heights, normals, shells
from brdf_jax.geometry.vectors import dot, norm
from brdf_jax.mct.brep import FacetedBRep
from brdf_jax.mct.postprocess.decimation import decimate
from brdf_jax.mct.postprocess.patches import Surfaces
from brdf_jax.mct.postprocess.placing import Layout, place_points
from brdf_jax.mct.postprocess.quadrics import Quadrics
from brdf_jax.mct.postprocess.sharpening import Sharpener
from brdf_jax.runtime.errors import BrdfError

MIN_TOLERANCE, MAX_TOLERANCE = 0.002, 0.03
"""In cells: how far decimation may take the mesh from an exact field's surface."""
MAX_NOISE = 0.5
"""In cells. Tolerances grow with the noise, and with more they would let the mesh lose its shape."""
ERROR_SAMPLES = 2048
"""Triangles from which the raw mesh's mean error is estimated."""
LEAST_VOLUME = 0.02
"""A body or void that would keep less than this share of its volume stays as it was."""
MAX_NUDGES = 12
"""Each is half as large again as the last, which brings them from 0.0004 to 0.03 cells."""
ROUNDING = 1e-3
"""In cells: more than the way to millimetres and back can move a point off its grid edge."""


def postprocess(brep: FacetedBRep, field: Field, *, sharpen: bool = True, fine: bool = False) -> FacetedBRep:
    """Smooths a faceted B-Rep, sharpens its edges, and removes most of its triangles.

    Args:
        brep: What `extract(field)` returned. It is not changed.
        field: The field that it was extracted from.
        sharpen: Move points back onto the faces, edges and corners that the field describes. Without this, only
            the paper's steps are taken, and corners stay blunt.
        fine: Keep enough triangles on curved faces to stay within 0.002 cells of an exact field.

    Returns:
        A closed faceted B-Rep with the same faces, edges and vertices. If simplifying would flatten the mesh, `brep`
        itself is returned.

    Raises:
        BrdfError: `brep` does not lie in the field's grid, or names a UDF that the field lacks.
    """
    mesh = Mesh(((brep.points - field.center) / field.scale + 1) / field.cell, brep.triangles, brep.labels)
    udfs = np.array([face.udf for face in brep.faces])
    if udfs.max() >= field.num_faces or mesh.points.min() < -1 or mesh.points.max() > field.resolution:
        raise BrdfError(
            "this faceted B-Rep was not extracted from this field; pass the field that `extract` was given."
        )
    noise = _noise(mesh, field)

    layout, sharpener = Layout.of(mesh, find_chains(mesh), udfs), Sharpener(field, noise) if sharpen else None
    surfaces = sharpener.surfaces if sharpener else None
    # Where the grid's border cuts the solid, no UDF describes the cap, so it stays where it is.
    capped = ((mesh.points < 0) | (mesh.points > field.resolution - 1)).any(axis=1, keepdims=True)
    points = np.where(capped, mesh.points, place_points(layout, sharpener, noise))
    tolerance = MIN_TOLERANCE if fine else _affordable_error(layout, surfaces) if surfaces else MAX_TOLERANCE
    simple = decimate(layout, points, Quadrics(layout, points, surfaces), tolerance + noise / 2)
    result = _separated(_keep_shells(mesh, simple).compact())
    if result is None or _volumes(result.points, result.triangles).sum() <= 0:
        return brep
    points = field.to_millimetres(result.points * field.cell - 1)
    return FacetedBRep(points, result.triangles, result.labels, udfs, brep.losses)


def _noise(mesh: Mesh, field: Field) -> float:
    """Blur shows best at the nodes nearest to the surface, and scatter at the far ends of their grid edges."""
    ends = np.concatenate([np.floor(mesh.points + ROUNDING), np.ceil(mesh.points - ROUNDING)])
    nodes = (
        np.ravel_multi_index(own.astype(np.intp).T, field.sdf.shape, mode="clip")
        for own in (np.rint(mesh.points), ends)
    )
    return min(max(measure_noise(field, np.asarray(own)) for own in nodes), MAX_NOISE)


def _affordable_error(layout: Layout, surfaces: Surfaces) -> float:
    """Decimation may spend on the curved faces what sharpening gained on all, so the mesh ends no farther away."""
    mesh = layout.mesh
    rows = slice(None, None, len(mesh.triangles) // ERROR_SAMPLES + 1)
    middles = mesh.points[mesh.triangles[rows]].mean(axis=1)
    patches = surfaces.near(middles, layout.udfs[mesh.labels[rows]])
    areas = norm(normals(mesh.points, mesh.triangles[rows]))
    gained = areas @ np.minimum(np.abs(patches.measure(middles)[0]), 0.5)
    spent_on = areas[patches.curved | ~patches.known].sum()
    return float(np.clip(gained / max(spent_on, 1e-9), MIN_TOLERANCE, MAX_TOLERANCE))


def _volumes(points: np.ndarray, triangles: np.ndarray) -> Float[np.ndarray, " T"]:
    return dot(normals(points, triangles), points.take(triangles[:, 0], axis=0))


def _keep_shells(raw: Mesh, simple: Mesh) -> Mesh:
    """Smoothing and decimation can flatten a body of a few nodes, or turn it inside out."""
    shell = shells(len(raw.points), raw.triangles)
    before, after = (
        np.bincount(shell[own.triangles[:, 0]], _volumes(own.points, own.triangles)) for own in (raw, simple)
    )
    sound = (after / before > LEAST_VOLUME)[shell]
    new, old = sound[simple.triangles[:, 0]], ~sound[raw.triangles[:, 0]]
    return Mesh(
        np.where(sound[:, None], simple.points, raw.points),
        np.concatenate([simple.triangles[new], raw.triangles[old]]),
        np.concatenate([simple.labels[new], raw.labels[old]]),
    )


def _separated(mesh: Mesh) -> Mesh | None:
    """Nudges points, by far less than can be seen, until no triangle is flat and no two points coincide."""
    from scipy.spatial import KDTree

    points, random = mesh.points.copy(), np.random.default_rng(0)
    for attempt in range(MAX_NUDGES):
        twins = KDTree(points).query_pairs(MIN_HEIGHT, output_type="ndarray")
        crowded = distinct(twins, mesh.triangles[heights(points, mesh.triangles) < MIN_HEIGHT])
        if len(crowded) == 0:
            return Mesh(points, mesh.triangles, mesh.labels)
        points[crowded] += random.normal(0, 4 * MIN_HEIGHT * 1.5**attempt, (len(crowded), 3))
    return None
