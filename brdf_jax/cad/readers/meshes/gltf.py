"""glTF 2.0, as `.glb` or `.gltf`: the default scene at rest, in metres. A node is an object, a primitive a group."""

import collections
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial.transform import Rotation

from brdf_jax.cad.readers.meshes.gltf_data import Document, Entry, unsupported
from brdf_jax.cad.readers.meshes.polygons import damaged
from brdf_jax.cad.readers.meshes.scene import Assembly, Matrix, Scene
from brdf_jax.cad.readers.units import UNITS
from brdf_jax.geometry.mesh import Mesh, Triangles
from brdf_jax.geometry.vectors import Points
from brdf_jax.geometry.welding import is_proper
from brdf_jax.mct.writers import Y_UP
from brdf_jax.runtime.wording import counted

TRIANGLES, STRIP, FAN = 4, 5, 6
"""Primitive modes. The lower ones draw points and lines."""
_READ = ("khr_mesh_quantization", "ext_mesh_gpu_instancing", "khr_node_visibility")
_APPEARANCE = re.compile(r"[a-z0-9]+_(materials|textures?|lights|techniques|animation|xmp|packing|audio)(_\w+)?")
"""Families of extensions that change no shape."""


def parse(data: bytes, companion: Callable[[str], bytes]) -> Scene:
    try:
        with np.errstate(all="ignore"):  # A coordinate that overflows is refused at the end.
            return _Reader(Document(data, companion)).scene()
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise damaged("a part of its scene is missing or of the wrong type") from error


class _Reader:
    def __init__(self, document: Document) -> None:
        self._document, self._root = document, document.root
        self._assembly = Assembly()
        self._left_out: collections.Counter[str] = collections.Counter()
        self._shown: set[int] = set()
        self._objects = 0

    def scene(self) -> Scene:
        for name in self._root.get("extensionsRequired", []):
            if name.lower() not in _READ and not _APPEARANCE.fullmatch(name.lower()):
                raise unsupported(name)
        upright = np.eye(4) if _is_z_up(self._root) else Y_UP.T
        meshes = range(len(self._root.get("meshes", [])))
        for node, matrix in self._walk(self._scene_roots(), np.eye(4), 0):
            if "mesh" in node:
                self._place(node, matrix, upright)
        if not self._root.get("nodes"):  # A library of meshes, with no scene.
            for mesh in meshes:
                self._place({"mesh": mesh}, np.eye(4), upright)
        notes = [f"left out {counted(count, kind)}" for kind, count in self._left_out.items()]
        if unseen := len(meshes) - len(self._shown):
            notes.append(f"left out {counted(unseen, 'mesh', 'meshes')} that the default scene does not show")
        return self._assembly.scene(UNITS["m"], notes)

    @functools.cached_property
    def _parents(self) -> dict[int, int]:
        return {child: n for n, node in enumerate(self._root.get("nodes", [])) for child in node.get("children", [])}

    def _scene_roots(self) -> list[int]:
        if self._root.get("scenes"):
            return self._document.entry("scenes", self._root.get("scene", 0)).get("nodes", [])
        return [n for n in range(len(self._root.get("nodes", []))) if n not in self._parents]

    def _walk(self, nodes: list[int], above: Matrix, depth: int) -> Iterator[tuple[Entry, Matrix]]:
        for index in nodes:
            self._assembly.visit(depth)
            node = self._document.entry("nodes", index)
            if _extension(node, "KHR_node_visibility").get("visible", True):
                matrix = above @ _local_matrix(node)
                yield node, matrix
                yield from self._walk(node.get("children", []), matrix, depth + 1)
            else:
                self._left_out["hidden node"] += 1

    def _world_matrix(self, index: int, depth: int = 0) -> Matrix:
        self._assembly.visit(depth)
        local = _local_matrix(self._document.entry("nodes", index))
        return self._world_matrix(self._parents[index], depth + 1) @ local if index in self._parents else local

    def _place(self, node: Entry, matrix: Matrix, upright: Matrix) -> None:
        mesh = self._document.entry("meshes", node["mesh"])
        self._shown.add(node["mesh"])
        weights, instances = node.get("weights") or mesh.get("weights") or [], self._instances(node)
        for primitive in mesh["primitives"]:
            self._assembly.visit(0, len(instances))
            if (patch := self._patch(primitive, weights)) is None:
                continue
            is_skinned = "skin" in node and "JOINTS_0" in primitive["attributes"]
            if is_skinned:  # Its joints alone place it.
                patch = self._skinned(patch, primitive["attributes"], self._document.entry("skins", node["skin"]))
            for number, instance in enumerate(instances):
                placement = instance if is_skinned else matrix @ instance
                self._assembly.place(patch, upright @ placement, self._objects + number)
        self._objects += len(instances)

    def _instances(self, node: Entry) -> Float[np.ndarray, "n 4 4"]:
        attributes = _extension(node, "EXT_mesh_gpu_instancing").get("attributes", {})
        kinds = {"translation": "VEC3", "rotation": "VEC4", "scale": "VEC3"}
        names = [name for name in kinds if name in attributes]
        for name in names:
            self._assembly.visit(0, self._document.entry("accessors", attributes[name])["count"] // len(kinds))
        return _matrices({name: self._document.array(attributes[name], kinds[name]) for name in names})

    def _patch(self, primitive: Entry, weights: list[float]) -> Mesh | None:
        """The primitive's triangles, with its morph targets applied; None if it has none."""
        mode, attributes = primitive.get("mode", TRIANGLES), primitive["attributes"]
        if mode not in range(FAN + 1):
            raise damaged("a primitive has an unknown mode")
        if mode < TRIANGLES or "POSITION" not in attributes:
            self._left_out["point or line primitive" if mode < TRIANGLES else "empty primitive"] += 1
            return None
        is_stored = "bufferView" in self._document.entry("accessors", attributes["POSITION"])
        if not is_stored and _extension(primitive, "KHR_draco_mesh_compression"):
            raise unsupported("KHR_draco_mesh_compression")
        points = self._document.array(attributes["POSITION"], "VEC3").astype(np.float64)
        for weight, target in zip(weights, primitive.get("targets", []), strict=False):
            if weight and "POSITION" in target:
                points += weight * self._document.array(target["POSITION"], "VEC3")
        indices = np.arange(len(points))
        if "indices" in primitive:
            indices = self._document.array(primitive["indices"], "SCALAR")[:, 0]
        if indices.dtype.kind != "i" or ((indices < 0) | (indices >= len(points))).any():
            raise damaged("a polygon uses a point that is not there")
        triangles = _triangles(indices, mode)
        return Mesh(points, triangles, np.zeros(len(triangles), int)) if len(triangles) else None

    def _skinned(self, patch: Mesh, attributes: Entry, skin: Entry) -> Mesh:
        """Linear blend skinning, in the pose that the joints' nodes have."""
        joints = np.array([self._world_matrix(index) for index in skin["joints"]])
        if "inverseBindMatrices" in skin:
            columns = self._document.array(skin["inverseBindMatrices"], "MAT4")[: len(joints)]
            joints = joints @ columns.reshape(-1, 4, 4).transpose(0, 2, 1)
        blend, number = np.zeros((len(patch.points), 3, 4)), 0
        while f"JOINTS_{number}" in attributes:
            which, weights = (
                self._document.array(attributes[f"{key}_{number}"], "VEC4") for key in ("JOINTS", "WEIGHTS")
            )
            blend += np.einsum("pj,pjrc->prc", weights, joints[which, :3])
            number += 1
        points: Points = np.einsum("prc,pc->pr", blend[..., :3], patch.points) + blend[..., 3]
        is_mirrored = np.linalg.det(blend[..., :3]).sum() < 0
        return Mesh(points, patch.triangles[:, :: -1 if is_mirrored else 1], patch.labels)


def _extension(entry: Entry, name: str) -> Entry:
    return entry.get("extensions", {}).get(name, {})


def _triangles(indices: Int[np.ndarray, " n"], mode: int) -> Triangles:
    if mode == TRIANGLES:
        if len(indices) % 3:
            raise damaged("a list of triangles ends within one")
        return indices.reshape(-1, 3)
    n = np.arange(max(len(indices) - 2, 0))
    if mode == FAN:
        return indices[np.stack([0 * n, n + 1, n + 2], axis=1)]
    triangles = indices[np.stack([n, n + 1 + n % 2, n + 2 - n % 2], axis=1)]
    return triangles[is_proper(triangles)]  # Repeated indices join strips.


def _local_matrix(node: Entry) -> Matrix:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    return _matrices({key: [node[key]] for key in ("translation", "rotation", "scale") if key in node})[0]


def _matrices(given: dict[str, Any]) -> Float[np.ndarray, "n 4 4"]:
    """Scale, then rotation (a quaternion x, y, z, w), then translation. Each has a row for each matrix."""
    matrices = np.tile(np.eye(4), (max(map(len, given.values()), default=1), 1, 1))
    if "rotation" in given:
        matrices[:, :3, :3] = Rotation.from_quat(np.array(given["rotation"], float)).as_matrix()
    matrices[:, :3, :3] *= np.array(given.get("scale", [[1, 1, 1]]), float).reshape(-1, 1, 3)
    matrices[:, :3, 3] = np.array(given.get("translation", [[0, 0, 0]]), float).reshape(-1, 3)
    return matrices


def _is_z_up(root: Entry) -> bool:
    """Whether brdf-jax 0.1.0 wrote the file: with trimesh, as nodes `face_<k>` that only scale to metres."""
    nodes = [node for node in root.get("nodes", []) if "mesh" in node]
    return (
        "trimesh" in str(root["asset"].get("generator"))
        and bool(nodes)
        and all(re.fullmatch(r"face_\d+", str(node.get("name"))) for node in nodes)
        and all(np.array_equal(_local_matrix(node)[:3, :3], np.eye(3) / UNITS["m"]) for node in nodes)
    )
