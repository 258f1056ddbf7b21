"""The frame in which a part fills the grid (paper, section 3), and measurements in that frame."""

import numpy as np
from jaxtyping import Float

from brdf_jax.fields.part import Part
from brdf_jax.runtime.errors import BrdfError

Frame = tuple[Float[np.ndarray, "3"], float]
"""Centre and scale: millimetres = grid coordinates × scale + centre."""

MARGIN = 1.2
"""The grid's side over the part's longest side."""
FLAT, SHORTEST_SIDE, FACE_ASPECT, PART_ASPECT = 0.005, 0.05, 20, 30
"""The size filter. In grid coordinates, a side of a face's box that counts as none, and the least that any other may
be; then the greatest ratio of sides for a face's box, and for the part's."""


def frame_of(points: Float[np.ndarray, "points 3"]) -> Frame:
    """The frame in which the points' box is centred and its longest side spans ±1 / MARGIN."""
    points = np.asarray(points, np.float64)
    if not len(points) or not 0 < np.ptp(points, axis=0).max() < np.inf:
        raise BrdfError("the part has no finite size; it needs finite points that are not all in one place.")
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2, float(MARGIN * (high - low).max() / 2)


def grid_points(part: Part, frame: Frame | None = None) -> Float[np.ndarray, "points 3"]:
    center, scale = frame or frame_of(part.points)
    return (np.asarray(part.points, np.float64) - center) / scale


def face_boxes(part: Part, frame: Frame | None = None) -> Float[np.ndarray, "faces 6"]:
    """Each face's `[x0, y0, z0, x1, y1, z1]` in grid coordinates."""
    order = np.argsort(part.labels, kind="stable")
    corners = grid_points(part, frame)[part.triangles[order].ravel()]
    starts = 3 * np.searchsorted(part.labels[order], np.arange(part.num_faces))
    return np.hstack([np.minimum.reduceat(corners, starts), np.maximum.reduceat(corners, starts)]).astype(np.float32)


def is_thick(part: Part) -> bool:
    """Whether the part passes the size filter of the paper's released code: no sliver faces, and not a sheet or rod."""
    boxes = face_boxes(part)
    sides = boxes[:, 3:] - boxes[:, :3]
    longest, shortest = sides.max(axis=1), np.where(sides > FLAT, sides, np.inf).min(axis=1)
    extent = np.ptp(part.points, axis=0)
    faces_pass = (longest > FLAT) & (shortest >= SHORTEST_SIDE) & (longest <= FACE_ASPECT * shortest)
    return bool(faces_pass.all() and extent.max() <= PART_ASPECT * extent.min())
