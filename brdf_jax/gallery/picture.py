"""A shaded picture of a solid, with a colour for each face and dark B-Rep edges. It needs numpy alone."""

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from brdf_jax.gallery.raster import barycentric, rasterise
from brdf_jax.geometry.mesh import area_vectors
from brdf_jax.mct.writers import face_colours

AZIMUTH, ELEVATION = 35.0, 28.0
"""Degrees, with z up. Not isometric, where a box's far corner would hide behind its near one."""
MARGIN = 0.06
OVERSAMPLING = 2
PAPER, INK = (255, 255, 255), (34, 38, 48)
KEY_LIGHT, FILL_LIGHT = (-0.38, -0.66, 0.65), (0.70, 0.10, 0.71)
"""In screen coordinates, where rows grow downwards."""
CREASE_COSINE = 0.92
OUTLINE_DEPTH = 0.04
"""A step in depth of this share of the picture is an outline, where a face hides part of itself."""


def render(
    points: Float[np.ndarray, "P 3"],
    triangles: Int[np.ndarray, "T 3"],
    labels: Int[np.ndarray, " T"] | None = None,
    size: int | tuple[int, int] = 256,
    *,
    azimuth: float = AZIMUTH,
    elevation: float = ELEVATION,
) -> UInt8[np.ndarray, "H W 3"]:
    """An orthographic view that fills `size` (a side, or height and width). No triangles give a blank picture."""
    height, width = (size, size) if isinstance(size, int) else size
    triangles = np.asarray(triangles, np.intp)
    labels = np.zeros(len(triangles), np.intp) if labels is None else np.asarray(labels, np.intp)
    canvas = np.full((height * OVERSAMPLING, width * OVERSAMPLING, 3), PAPER, np.uint8)
    if len(triangles):
        corners = np.asarray(points, np.float64)[triangles]
        _draw(canvas, _to_screen(corners, view_axes(azimuth, elevation), canvas.shape[:2]), triangles, labels)
    offsets = range(OVERSAMPLING)
    total = sum(canvas[i::OVERSAMPLING, j::OVERSAMPLING].astype(np.uint16) for i in offsets for j in offsets)
    return (np.asarray(total) // OVERSAMPLING**2).astype(np.uint8)


def view_axes(azimuth: float = AZIMUTH, elevation: float = ELEVATION) -> Float[np.ndarray, "3 3"]:
    """Rows: right, down, and towards the eye. At azimuth 0 the eye is on the -y axis."""
    turn, tilt = np.radians([azimuth, elevation])
    right = np.array([np.cos(turn), np.sin(turn), 0])
    towards = np.array([np.sin(turn) * np.cos(tilt), -np.cos(turn) * np.cos(tilt), np.sin(tilt)])
    return np.stack([right, np.cross(right, towards), towards])


def _to_screen(corners: Float[np.ndarray, "T 3 3"], axes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    seen = axes @ (corners.reshape(-1, 3) - corners[0, 0]).T
    low, high = seen.min(axis=1), seen.max(axis=1)
    room = np.array([shape[1], shape[0], 0.0])
    pixel = ((high - low)[:2] / room[:2]).max() / (1 - 2 * MARGIN) or 1.0
    return ((seen.T - (low + high) / 2) / pixel + room / 2).reshape(-1, 3, 3)


def _draw(canvas: np.ndarray, corners: np.ndarray, triangles: np.ndarray, labels: np.ndarray) -> None:
    owner = rasterise(corners, *canvas.shape[:2])
    rows, columns = np.nonzero(owner >= 0)
    seen = owner[rows, columns]
    own_corners = corners.astype(np.float32).take(seen, axis=0)
    weights = barycentric(own_corners, np.stack([columns, rows], axis=1).astype(np.float32) + 0.5)
    light = np.einsum("nk,nk->n", weights, _brightness(_corner_normals(corners, triangles, labels)).take(seen, axis=0))
    canvas[rows, columns] = (face_colours(labels.max() + 1).take(labels[seen], axis=0) * light[:, None]).clip(0, 255)
    depth = np.zeros(owner.shape, np.float32)
    depth[rows, columns] = np.einsum("nk,nk->n", weights, own_corners[..., 2])
    canvas[_lines(np.where(owner < 0, -1, labels[owner]), depth)] = INK


def _corner_normals(corners: np.ndarray, triangles: np.ndarray, labels: np.ndarray) -> Float[np.ndarray, "T 3 3"]:
    """Smooth within a face, and sharp across edges and creases. Each faces the eye, so open meshes look right too."""
    flat = area_vectors(corners)
    group = np.unique((triangles * (labels.max() + 1) + labels[:, None]).ravel(), return_inverse=True)[1]
    # The square root of the area keeps both slivers and long strips from ruling a point's normal.
    weighted = np.repeat(flat / np.sqrt(_length(flat)), 3, axis=0)
    smooth = np.stack([np.bincount(group, axis) for axis in weighted.T], axis=1)
    smooth, flat = (smooth / _length(smooth))[group].reshape(-1, 3, 3), (flat / _length(flat))[:, None]
    agrees = np.einsum("tki,tji->tk", smooth, flat)[..., None] > CREASE_COSINE
    return np.where(agrees, smooth, flat) * np.where(flat[..., 2:] < 0, -1, 1)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None] + 1e-30


def _brightness(normals: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n"]:
    key, fill = (np.maximum(normals @ light, 0) for light in (KEY_LIGHT, FILL_LIGHT))
    return (0.54 + 0.42 * key + 0.22 * fill).astype(np.float32)


def _lines(faces: Int[np.ndarray, "H W"], depth: Float[np.ndarray, "H W"]) -> Bool[np.ndarray, "H W"]:
    """Wherever the face changes or the depth jumps: exactly the visible edges and outlines, with no depth bias."""
    jump = OUTLINE_DEPTH * min(faces.shape)
    lines = np.zeros(faces.shape, bool)
    for ink, face, near in ((lines, faces, depth), (lines.T, faces.T, depth.T)):
        change = (face[1:] != face[:-1]) | (np.abs(near[1:] - near[:-1]) > jump)
        ink[1:] |= change
        ink[:-1] |= change
    for _ in range(min(faces.shape) // 700):
        lines[1:] |= lines[:-1]
        lines[:, 1:] |= lines[:, :-1]
    return lines
