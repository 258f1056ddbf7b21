"""Binary glTF, whose unit is the metre. Each primitive is a group, and each node's placement is applied."""

import io
import json

import numpy as np
import trimesh

from brdf_jax.cad.readers.meshes.polygons import damaged, mesh_of
from brdf_jax.cad.readers.meshes.shells import Body, bodies_of
from brdf_jax.runtime.errors import BrdfError

MILLIMETRES = 1000.0
_COMPRESSIONS = {"KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression"}


def load(data: bytes) -> list[Body]:
    if data[:4] != b"glTF":
        raise BrdfError("is not a binary glTF file; export it again.")
    if int.from_bytes(data[8:12], "little") > len(data):
        raise damaged("it is shorter than its header says")
    try:
        header = json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")])
        if _COMPRESSIONS & set(header.get("extensionsRequired", ())):
            raise BrdfError("holds compressed meshes, which are not read; export it without Draco or meshopt.")
        patches = _patches(data)
    except BrdfError:
        raise
    except Exception as error:  # trimesh raises whatever its parsing runs into.
        raise damaged(f"{type(error).__name__} in its scene") from error
    starts = np.cumsum([0, *(len(points) for points, _ in patches)])
    points = np.concatenate([np.zeros((0, 3)), *(points for points, _ in patches)]) * MILLIMETRES
    corners = [triangles.ravel() + start for (_, triangles), start in zip(patches, starts, strict=False)]
    groups = np.repeat(np.arange(len(patches)), [len(triangles) for _, triangles in patches])
    return bodies_of(mesh_of(points, np.concatenate([np.zeros(0, int), *corners]), np.full(len(groups), 3), groups))


def _patches(data: bytes) -> list[tuple[np.ndarray, np.ndarray]]:
    """With no resolver, nothing that the file refers to is fetched."""
    scene = trimesh.load_scene(io.BytesIO(data), file_type="glb", process=False, skip_materials=True)
    order = {name: number for number, name in enumerate(scene.geometry)}
    patches = []
    for node in sorted(scene.graph.nodes_geometry, key=lambda node: order[scene.graph[node][1]]):
        matrix, name = scene.graph[node]
        if isinstance(mesh := scene.geometry[name], trimesh.Trimesh):
            if mesh.faces.size and mesh.faces.max() >= len(mesh.vertices):
                raise damaged("a polygon uses a point that is not there")
            turn = -1 if np.linalg.det(matrix[:3, :3]) < 0 else 1
            patches.append(
                (np.asarray(mesh.vertices) @ matrix[:3, :3].T + matrix[:3, 3], np.asarray(mesh.faces)[:, ::turn])
            )
    return patches
