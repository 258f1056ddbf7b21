"""A solid on its way to being a part: whether it is fit to train on, and the flat faces that features can go on."""

import dataclasses
import functools

import numpy as np
from jaxtyping import Bool, Float
from OCP.TopAbs import TopAbs_SHELL
from OCP.TopoDS import TopoDS_Shape
from scipy.spatial import KDTree

from brdf_jax.cad.shapes import children, size_of
from brdf_jax.cad.sketching import Plane
from brdf_jax.cad.tessellation import count_faces, rough_mesh
from brdf_jax.fields.distance import Surface
from brdf_jax.fields.frame import FLAT, MARGIN, SHORTEST_SIDE, face_boxes, grid_points
from brdf_jax.fields.part import Part
from brdf_jax.geometry.mesh import area_vectors, edge_ids, half_edges, unit_normals
from data_prep.procedural.chance import Unfit

CLEARANCE = 2 * 2 / 63
"""Two cells of a 64³ grid, in grid coordinates."""


@dataclasses.dataclass(frozen=True)
class Pad:
    """A flat face across an axis. The plane's origin is the middle of its box, and the normal points out."""

    plane: Plane
    size: Float[np.ndarray, "2"]
    area: float
    corners: Float[np.ndarray, "triangles 3 2"]
    rim: Float[np.ndarray, "points 2"]
    below: float
    """How far the whole solid reaches under the face."""
    is_end: bool
    """Whether every face of the solid is across its normal or along it, as in an extrusion."""

    def room(self, points: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, " n"]:
        """The distance from each point to the face's rim, or 0 off the face."""
        sides, offsets = np.roll(self.corners, -1, axis=1) - self.corners, points[:, None, None] - self.corners
        within = (sides[..., 0] * offsets[..., 1] - sides[..., 1] * offsets[..., 0] > -1e-9).all(axis=2).any(axis=1)
        return within * KDTree(self.rim).query(points)[0]


class Workpiece:
    """Raises `Unfit` unless the shape is one solid of at most `max_faces` faces, none narrow or near another."""

    def __init__(self, shape: TopoDS_Shape, max_faces: int) -> None:
        if len(children(shape, TopAbs_SHELL)) != 1 or count_faces(shape) > max_faces:
            raise Unfit
        mesh = rough_mesh(shape, size_of(shape))
        if mesh is None or mesh.num_faces > max_faces or _has_sliver(mesh) or _has_knife_edge(mesh):
            raise Unfit
        self.shape, self.mesh = shape, mesh
        self.size = np.ptp(mesh.points, axis=0).max()
        self._rim, self._rim_faces = _rim_points(mesh, spacing=self.size / 60)
        if not self._is_roomy():
            raise Unfit

    def _is_roomy(self) -> bool:
        """Whether faces that do not touch are two cells apart. Their nearest points are on a rim, near enough."""
        mesh, frame = self.mesh, (np.zeros(3), MARGIN * self.size / 2)
        corners, rim = grid_points(mesh, frame)[mesh.triangles], self._rim / frame[1]
        for face, (box, touches) in enumerate(zip(face_boxes(mesh, frame), _touching(mesh), strict=True)):
            near = ~touches[self._rim_faces] & ((rim > box[:3] - CLEARANCE) & (rim < box[3:] + CLEARANCE)).all(axis=1)
            if near.any() and Surface(corners[mesh.labels == face]).distance(rim[near]).min() < CLEARANCE:
                return False
        return True

    @functools.cached_property
    def pads(self) -> list[Pad]:
        found, normals = [], np.abs(unit_normals(self.mesh.points[self.mesh.triangles]))
        ends = (np.minimum(normals, 1 - normals) < 1e-4).all(axis=0)
        for face in range(self.mesh.num_faces):
            corners = self.mesh.points[self.mesh.triangles[self.mesh.labels == face]]
            low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
            across, second, first = np.argsort((high - low).round(6), kind="stable")
            if (high - low)[across] > 1e-6:
                continue
            area = area_vectors(corners)[:, across].sum() / 2
            normal, u = np.sign(area) * np.eye(3)[across], np.eye(3)[first]
            plane = Plane((low + high) / 2, u, np.cross(normal, u))
            axes = np.stack([plane.u, plane.v], axis=1)
            flat, rim = ((points - plane.origin) @ axes for points in (corners, self._rim[self._rim_faces == face]))
            below = ((plane.origin - self.mesh.points) @ normal).max()
            found.append(Pad(plane, (high - low)[[first, second]], abs(area), flat, rim, below, ends[across]))
        return found


def _has_sliver(mesh: Part) -> bool:
    sides = np.diff(face_boxes(mesh).reshape(-1, 2, 3), axis=1)[:, 0]
    return bool(((sides > FLAT) & (sides < SHORTEST_SIDE)).any() or ((sides <= FLAT).sum(axis=1) > 1).any())


def _has_knife_edge(mesh: Part) -> bool:
    """Whether two faces meet at under 55°, or the solid touches itself along an edge."""
    edges = edge_ids(mesh.triangles)
    if (np.bincount(edges) != 2).any():
        return True
    normals = unit_normals(mesh.points[mesh.triangles])
    one, other = normals[np.argsort(edges).reshape(-1, 2).T // 3]
    return bool(((one * other).sum(axis=1) < -np.cos(np.radians(55))).any())


def _touching(mesh: Part) -> Bool[np.ndarray, "faces faces"]:
    uses = np.zeros((mesh.num_faces, len(mesh.points)), np.float32)
    uses[mesh.labels[:, None], mesh.triangles] = 1
    return uses @ uses.T > 0


def _rim_points(mesh: Part, spacing: float) -> tuple[Float[np.ndarray, "n 3"], np.ndarray]:
    """Points along each face's edges, and their faces."""
    edges, faces = edge_ids(mesh.triangles), np.repeat(mesh.labels, 3)
    on_rim = np.bincount(edges, faces)[edges] != 2 * faces
    start, end = mesh.points[half_edges(mesh.triangles)[on_rim]].transpose(1, 0, 2)
    counts = np.ceil(np.linalg.norm(end - start, axis=1) / spacing).astype(int)
    own = np.repeat(np.arange(len(counts)), counts)
    share = (np.arange(len(own)) - (counts.cumsum() - counts)[own]) / counts[own]
    return start[own] + share[:, None] * (end - start)[own], faces[on_rim][own]
