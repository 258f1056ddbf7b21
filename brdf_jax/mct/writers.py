"""A faceted B-Rep as OBJ, GLB, PLY or JSON. docs/convert.md describes the four."""

import colorsys
import dataclasses
import json
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Int, UInt8

from brdf_jax.geometry.mesh import Triangles
from brdf_jax.geometry.vectors import Points
from brdf_jax.mct.diagnostics import Losses
from brdf_jax.mct.topology import Face
from brdf_jax.runtime.atomic import PathLike, atomic_path
from brdf_jax.runtime.errors import BrdfError

JSON_FORMAT, JSON_VERSION = "brdf-jax faceted B-Rep", 1
METRES_PER_MILLIMETRE = 1e-3
GOLDEN_RATIO = (5**0.5 - 1) / 2


class BRep(Protocol):
    """What is written of a `FacetedBRep`, besides the loops, edges and vertices that JSON also holds."""

    points: Points
    triangles: Triangles
    labels: Int[np.ndarray, " T"]
    faces: list[Face]
    losses: Losses


def save(brep: BRep, path: PathLike) -> None:
    encode = _ENCODERS.get(Path(path).suffix.lower())
    if encode is None:
        raise BrdfError(f"{path}: a faceted B-Rep cannot be saved in this format; use {', '.join(_ENCODERS)}.")
    with atomic_path(path) as scratch:
        scratch.write_bytes(encode(brep))


def face_colours(count: int) -> UInt8[np.ndarray, "count 3"]:
    """sRGB colours whose hues stay far apart for faces with nearby numbers."""
    colours = [colorsys.hsv_to_rgb((0.58 + k * GOLDEN_RATIO) % 1, 0.45, 0.95 - 0.1 * (k % 3)) for k in range(count)]
    return np.round(255 * np.array(colours)).astype(np.uint8)


def _obj(brep: BRep) -> bytes:
    # By hand: trimesh writes no groups over one shared vertex list, and rounds to a fixed number of decimals.
    blocks = ["# millimetres\n", "v %r %r %r\n" * len(brep.points) % tuple(brep.points.ravel().tolist())]
    for k, face in enumerate(brep.faces):
        corners = (brep.triangles[face.triangles] + 1).ravel().tolist()
        blocks += [f"g face_{k}\n", "f %d %d %d\n" * len(face.triangles) % tuple(corners)]
    return "".join(blocks).encode()


def _ply(brep: BRep) -> bytes:
    # By hand: trimesh writes float32, which cannot hold a small part far from the origin.
    rows = np.empty(len(brep.triangles), [("n", "u1"), ("corners", "<i4", 3), ("colour", "u1", 3), ("label", "<i4")])
    rows["n"], rows["corners"], rows["label"] = 3, brep.triangles, brep.labels
    rows["colour"] = face_colours(len(brep.faces))[brep.labels]
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment millimetres",
        f"element vertex {len(brep.points)}",
        *(f"property double {axis}" for axis in "xyz"),
        f"element face {len(rows)}",
        "property list uchar int vertex_indices",
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "property int label",
        "end_header\n",
    ]
    return "\n".join(header).encode() + brep.points.astype("<f8").tobytes() + rows.tobytes()


def _glb(brep: BRep) -> bytes:
    """A mesh for each face. glTF is float32, so points are local, and the nodes' transform leads to metres."""
    import trimesh

    centre = (brep.points.min(axis=0) + brep.points.max(axis=0)) / 2
    to_metres = np.diag([METRES_PER_MILLIMETRE] * 3 + [1.0])
    to_metres[:3, 3] = centre * METRES_PER_MILLIMETRE
    scene = trimesh.Scene()
    for k, (face, colour) in enumerate(zip(brep.faces, face_colours(len(brep.faces)), strict=True)):
        used, corners = np.unique(brep.triangles[face.triangles], return_inverse=True)
        linear = [*(colour / 255) ** 2.2, 1.0]
        material = trimesh.visual.material.PBRMaterial(baseColorFactor=linear, metallicFactor=0.0, roughnessFactor=0.6)
        visual = trimesh.visual.TextureVisuals(material=material)
        patch = trimesh.Trimesh(brep.points[used] - centre, corners.reshape(-1, 3), visual=visual, process=False)
        scene.add_geometry(patch, node_name=f"face_{k}", geom_name=f"face_{k}", transform=to_metres)
    return trimesh.exchange.gltf.export_glb(scene, include_normals=False)


def _json(brep: BRep) -> bytes:
    document = {
        "format": JSON_FORMAT,
        "version": JSON_VERSION,
        "units": "mm",
        **{name: [vars(item) for item in getattr(brep, name)] for name in ("faces", "loops", "edges", "vertices")},
        "losses": dataclasses.asdict(brep.losses),
        **{name: getattr(brep, name) for name in ("points", "triangles", "labels")},
    }
    return json.dumps(document, separators=(",", ":"), default=np.ndarray.tolist).encode() + b"\n"


_ENCODERS: dict[str, Callable[[BRep], bytes]] = {".obj": _obj, ".glb": _glb, ".ply": _ply, ".json": _json}
