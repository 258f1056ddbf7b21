"""One face's truncated distance grid, asking Open3D only about nodes whose answer cannot be had more cheaply."""

import numpy as np
from jaxtyping import Float

from brdf_jax.fields.field import TRUNCATION
from brdf_jax.runtime import libraries

Corners = Float[np.ndarray, "triangles 3 3"]
Window = tuple[slice, ...]

STRAIGHT = 1e-7
"""Coordinates this close are equal: it is about float32's step near 1."""
BLOCK = 3
"""Nodes along a block that one query can rule out."""
CLOSE = 1e-3
"""Farther off, a sideways error in the nearest point hardly changes the distance."""
FLAT_COSINE = -0.9
"""Of a triangle's widest angle."""


class Surface:
    """Distances to a set of triangles."""

    def __init__(self, corners: Corners) -> None:
        with libraries.explained():
            import open3d

        # One thread: the queries are small, and callers run a process for each core.
        self._scene = open3d.t.geometry.RaycastingScene(nthreads=1)
        corners = _square_corner_first(corners)
        triangles = np.arange(3 * len(corners), dtype=np.uint32).reshape(-1, 3)
        self._scene.add_triangles(corners.reshape(-1, 3).astype(np.float32), triangles)

    def distance(self, points: Float[np.ndarray, "*n 3"]) -> Float[np.ndarray, "*n"]:
        if not points.size:
            return np.zeros(points.shape[:-1], np.float32)
        points = np.ascontiguousarray(points, np.float32)
        distances = self._scene.compute_distance(points, nthreads=1).numpy()
        if (close := (distances > STRAIGHT) & (distances < CLOSE)).any():
            distances[close] = self._without_slip(points[close])
        return distances

    def _without_slip(self, points: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, " n"]:
        """Within a triangle, the nearest point that Open3D finds slips sideways; its height is still right."""
        found = self._scene.compute_closest_points(points, nthreads=1)
        offsets, (u, v) = points - found["points"].numpy(), found["primitive_uvs"].numpy().T
        heights = np.abs(np.vecdot(offsets, found["primitive_normals"].numpy()))
        return np.where((u > 0) & (v > 0) & (u + v < 1 - 1e-6), heights, np.linalg.norm(offsets, axis=1))


def _square_corner_first(corners: Corners) -> Float[np.ndarray, "pieces 3 3"]:
    """The same surface, with the two sides at each first corner far from parallel.

    Open3D solves for the nearest point along those sides in float32. On a sliver, as CAD meshes are full of, any
    other corner costs it 1e-4 and more. A flat triangle has no such corner, so it is cut in two along its altitude.
    """
    opposite = np.roll(corners, -1, axis=1) - np.roll(corners, 1, axis=1)
    turn = (np.einsum("tck,tck->tc", opposite, opposite).argmax(axis=1)[:, None] + np.arange(3)) % 3
    corners = corners[np.arange(len(corners))[:, None], turn]
    apex, left, right = corners.transpose(1, 0, 2)
    one, other = left - apex, right - apex
    flat = np.vecdot(one, other) < FLAT_COSINE * np.sqrt(np.vecdot(one, one) * np.vecdot(other, other))
    apex, left, right = apex[flat], left[flat], right[flat]
    base = right - left
    foot = left + base * (np.vecdot(apex - left, base) / np.vecdot(base, base))[:, None]
    return np.concatenate([corners[~flat], np.stack([foot, apex, left], 1), np.stack([foot, right, apex], 1)])


def face_distances(corners: Corners, nodes: Float[np.ndarray, " R"]) -> tuple[Window, Float[np.ndarray, "x y z"]]:
    """The part of the grid that may be within the truncation of the face, and the distances there."""
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    window = tuple(map(slice, np.searchsorted(nodes, low - TRUNCATION), np.searchsorted(nodes, high + TRUNCATION)))
    axes = [nodes[span] for span in window]
    if not all(map(len, axes)):
        return window, np.zeros([len(axis) for axis in axes], np.float32)

    # A face that is a flat shape swept along an axis, by any length or none, has distance² = across² + along².
    along = np.zeros((1, 1, 1), np.float32)
    for axis in range(3):
        if _is_swept(corners, axis, low[axis], high[axis]):
            beyond = (axes[axis] - axes[axis].clip(low[axis], high[axis])).astype(np.float32)
            along = along + np.expand_dims(beyond**2, [other for other in range(3) if other != axis])
            axes[axis] = np.array([(low[axis] + high[axis]) / 2])
    across = _near_distances(Surface(corners), axes)
    return window, np.minimum(np.sqrt(across**2 + along), np.float32(TRUNCATION))


def _is_swept(corners: Corners, axis: int, low: float, high: float) -> bool:
    """Whether the triangles lie in a plane across `axis`, or pair up into rectangles that span the face along it."""
    if high - low < STRAIGHT:
        return True
    on_top = corners[..., axis] > high - STRAIGHT
    tops = on_top.sum(axis=1)
    if not (on_top | (corners[..., axis] < low + STRAIGHT)).all() or (tops % 3 == 0).any():
        return False
    # Each triangle has a base at one end and an apex at the other. In a rectangle, each apex is over an end of its own
    # base, and the partner has the same base with its apex over the other end.
    order = np.argsort(on_top == (tops == 2)[:, None], axis=1)
    shadow = np.take_along_axis(np.delete(corners, axis, axis=2), order[..., None], axis=1)
    apex, first, second = shadow.transpose(1, 0, 2)
    over_first, over_second = (np.abs(apex - end).max(axis=1) < STRAIGHT for end in (first, second))
    if not (over_first | over_second).all() or 2 * (tops == 1).sum() != len(tops):
        return False
    far = np.where(over_first[:, None], second, first)
    rising, falling = np.hstack([apex, far])[tops == 1], np.hstack([far, apex])[tops == 2]
    mix = np.sqrt([1, 2, 3, 5])  # Sorts rows in a way that rounding noise does not upset.
    return bool(np.abs(rising[np.argsort(rising @ mix)] - falling[np.argsort(falling @ mix)]).max() < STRAIGHT)


def _near_distances(surface: Surface, axes: list[np.ndarray]) -> Float[np.ndarray, "x y z"]:
    """Distances on a lattice: exact under the truncation, and at least the truncation elsewhere."""
    shape = [len(axis) for axis in axes]
    blocks = [np.arange(count) // BLOCK for count in shape]
    middles = [axis[np.minimum(np.arange(1, len(axis) + 1, BLOCK), len(axis) - 1)] for axis in axes]
    coarse = surface.distance(np.stack(np.meshgrid(*middles, indexing="ij"), axis=-1))
    x, y, z = np.ix_(*[axis - middle[block] for axis, middle, block in zip(axes, middles, blocks, strict=True)])
    # Distance changes no faster than position, so this is a lower bound.
    distances = (coarse[np.ix_(*blocks)] - np.sqrt(x * x + y * y + z * z)).astype(np.float32)
    near = np.nonzero(distances < TRUNCATION)
    distances[near] = surface.distance(np.stack([axis[n] for axis, n in zip(axes, near, strict=True)], axis=-1))
    return distances
