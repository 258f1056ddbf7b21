"""Least squares of a curved primitive through mesh points, for many small sets of points at once.

`reconstruction.fitting` fits one surface robustly to thousands of noisy distances. Here the points are few and exact,
and most sets fit nothing, so the work is done in batches, from closed-form guesses, by plain Gauss-Newton.

Axes: N sets, each of K points and M triangles. A state is a primitive's origin, axis, radius and shape.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from brdf_jax.geometry.primitives import (
    RADIUS,
    ROTATION,
    SHAPE,
    TRANSLATION,
    Cone,
    Cylinder,
    Primitive,
    Sphere,
    Torus,
    primitive_of,
    state_of,
)
from brdf_jax.geometry.vectors import Points, cross, dot, norm, reject, subsample, unit

Clouds = Float[np.ndarray, "N K 3"]
States = Float[np.ndarray, "N 8"]
CURVED: tuple[type[Primitive], ...] = (Cylinder, Cone, Sphere, Torus)
"""Simplest first. Two coaxial circles lie on a cone and on a sphere, and the cone is the likelier."""
MAX_STEPS = 12
STALLED = 0.7
"""A step that leaves more than this share of the error ends the fit. On exact points the error falls far faster."""
MAX_RADIUS = 3000.0
"""In units: some sixty times the part. Anything flatter is a plane."""
MIN_HALF_ANGLE = 2e-3
"""In radians: a cone nearer than this to a cylinder or to a plane is one."""
MAX_REFIT_POINTS = 300


def fit_many(
    kind: type[Primitive], points: Clouds, corners: Float[np.ndarray, "N M 3 3"]
) -> tuple[States, Float[np.ndarray, " N"]]:
    """The best state for each set, and its greatest distance from the points. The triangles only guide the guess."""
    middle = points.mean(axis=1, keepdims=True)
    scale = norm(points - middle).max(axis=1)[:, None, None]
    points, corners = (points - middle) / scale, (corners - middle[:, None]) / scale[:, None]
    with np.errstate(all="ignore"):
        guesses = np.nan_to_num(list(_guesses(kind, points, corners)), posinf=0, neginf=0)
        states, errors = _refined(kind, guesses.reshape(-1, 8), np.tile(points, (len(guesses), 1, 1)))
    best = errors.reshape(len(guesses), -1).argmin(axis=0) * len(points) + np.arange(len(points))
    states, errors = states[best], errors[best] * scale.ravel()
    states[:, TRANSLATION] = states[:, TRANSLATION] * scale[:, 0] + middle[:, 0]
    states[:, RADIUS : SHAPE + (kind is Torus)] *= scale[:, 0]
    return states, np.where(_are_proper(kind, states), errors, np.inf)


def refit(surface: Primitive, points: Points) -> Primitive:
    """The surface of the same kind that fits the points best, starting from this one."""
    points = points[subsample(len(points), MAX_REFIT_POINTS)]
    states = _refined(type(surface), state_of(surface.centred(points.mean(axis=0)))[None], points[None], 1)[0]
    return primitive_of(type(surface), states[0]) if _are_proper(type(surface), states)[0] else surface


def _are_proper(kind: type[Primitive], states: States) -> np.ndarray:
    radius, shape = states[:, RADIUS], states[:, SHAPE]
    proper = (radius > 0) & (radius < MAX_RADIUS)
    if kind is Cone:
        return proper & (np.abs(np.abs(shape) - np.pi / 4) < np.pi / 4 - MIN_HALF_ANGLE)
    return proper & (shape > 1e-3 * radius) & (shape < MAX_RADIUS) if kind is Torus else proper


def _refined(
    kind: type[Primitive], states: States, points: Clouds, patience: int = 3
) -> tuple[States, Float[np.ndarray, " N"]]:
    """The first `patience` steps are taken even if they do not help, since a rough guess may get worse at first."""
    best, least, worst = states.copy(), np.full(len(states), np.inf), np.full(len(states), np.inf)
    rows = np.arange(len(states))
    for step in range(MAX_STEPS):
        distances, jacobian = _linearised(kind, states, points[rows])
        errors = norm(distances)
        going = ((errors < STALLED * least[rows]) | (step < patience)) & (errors > 1e-9) & (errors < 1e3)
        better = errors < least[rows]
        kept = rows[better]
        best[kept], least[kept], worst[kept] = states[better], errors[better], np.abs(distances[better]).max(axis=1)
        if not going.any():
            break
        rows, states, change = rows[going], states[going], _solved(jacobian[going], -distances[going])
        change[:, ROTATION] = cross(change[:, ROTATION], states[:, ROTATION])
        states = states + change
        states[:, ROTATION] = unit(states[:, ROTATION])
    return best, worst


def _linearised(kind: type[Primitive], states: States, points: Clouds) -> tuple[np.ndarray, np.ndarray]:
    """`Primitive.linearise` for N primitives."""
    axes, offsets = states[:, None, ROTATION], points - states[:, None, TRANSLATION]
    z = dot(offsets, axes)
    radial = offsets - z[..., None] * axes
    rho = np.sqrt(dot(radial, radial) + 1e-30)
    jacobian = np.empty((*z.shape, 8))
    many = kind(states[0, TRANSLATION], states[0, ROTATION], *states.T[RADIUS:, :, None])
    distances, by_rho, by_z, jacobian[..., RADIUS], jacobian[..., SHAPE] = many.profile(rho, z)
    normals = (by_rho / rho)[..., None] * radial + np.asarray(by_z)[..., None] * axes
    jacobian[..., TRANSLATION], jacobian[..., ROTATION] = -normals, cross(normals, offsets)
    return distances, jacobian


def _solved(matrices: Float[np.ndarray, "N K n"], targets: Float[np.ndarray, "N K"]) -> Float[np.ndarray, "N n"]:
    """Least squares. The ridge leaves at zero what the rows do not decide, such as a slide along an axis."""
    transposed = matrices.transpose(0, 2, 1)
    square = transposed @ matrices
    ridge = (1e-13 * np.einsum("nii->n", square) + 1e-100)[:, None, None] * np.eye(square.shape[1])
    return np.linalg.solve(square + ridge, transposed @ targets[..., None])[..., 0]


def _least_directions(rows: Clouds) -> Float[np.ndarray, "3 N 3"]:
    return np.linalg.eigh(rows.transpose(0, 2, 1) @ rows)[1].transpose(2, 0, 1)


def _ball(points: np.ndarray, *extra: np.ndarray) -> np.ndarray:
    """The centre c of a circle or sphere: |x|² is linear in 2c·x, a constant and any `extra` terms."""
    terms = np.concatenate([2 * points, np.stack([np.ones(points.shape[:2]), *extra], axis=-1)], axis=-1)
    return _solved(terms, dot(points, points))[:, : points.shape[-1]]


def _guesses(kind: type[Primitive], points: Clouds, corners: Float[np.ndarray, "N M 3 3"]) -> Iterator[States]:
    zeros = np.zeros(len(points))
    if kind is Sphere:
        centres = _ball(points)
        yield np.column_stack([centres, zeros, zeros, zeros + 1, norm(points - centres[:, None]).mean(axis=1), zeros])
        return
    areas = cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
    if kind is Torus:
        yield from (_torus(points, *line) for line in _axes_of_revolution(corners, areas))
        return
    normals, weights = unit(areas), np.sqrt(norm(areas))[..., None]
    if kind is Cone:
        normals = normals - (normals * weights**2).sum(axis=1, keepdims=True) / (weights**2).sum(axis=1, keepdims=True)
    axes = _least_directions(normals * weights)[0]
    z, flat = dot(points, axes[:, None]), reject(points, axes[:, None])
    origins = reject(_ball(flat, *([z, z * z] if kind is Cone else [])), axes)
    rho = norm(flat - origins[:, None])
    x, y = rho - rho.mean(axis=1, keepdims=True), z
    angles = np.arctan2(2 * dot(x, y), dot(y, y) - dot(x, x)) / 2  # Of the principal axis of the points in (ρ, z).
    yield np.column_stack([origins, axes, rho.mean(axis=1), angles if kind is Cone else zeros])


def _axes_of_revolution(corners: Float[np.ndarray, "N M 3 3"], areas: Clouds) -> Iterator[tuple[Points, Points]]:
    """A point and a direction. Every normal of a surface of revolution meets its axis (Pottmann and Randrup, 1998).

    So does the normal through a triangle's circumcentre, exactly, if two of its corners are on one parallel. A small
    piece of a torus nearly turns about its tube as well, so there are two answers.
    """
    a, b = corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0]
    squares = dot(areas, areas)[..., None] + 1e-60
    offsets = cross(dot(a, a)[..., None] * b - dot(b, b)[..., None] * a, areas) / (2 * squares)
    normals = unit(areas) * np.nan_to_num(squares**0.25 / (norm(offsets)[..., None] + 1e-9))
    moments = cross(corners[:, :, 0] + offsets, normals)
    best = np.stack([_solved(normals, -moments[..., k]) for k in range(3)], axis=-1)
    for axes in _least_directions(moments + normals @ best)[:2]:
        yield cross(axes, _solved(reject(normals, axes[:, None]), -dot(moments, axes[:, None]))), axes


def _torus(points: Clouds, origins: Points, axes: Points) -> States:
    offsets = points - origins[:, None]
    section = np.stack([norm(reject(offsets, axes[:, None])), dot(offsets, axes[:, None])], axis=-1)
    middle = section.mean(axis=1)
    centres = middle + _ball(section - middle[:, None])
    radii = norm(section - centres[:, None]).mean(axis=1)
    return np.column_stack([origins + centres[:, 1:] * axes, axes, radii, centres[:, 0]])
