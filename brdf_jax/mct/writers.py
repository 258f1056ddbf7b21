"""A faceted B-Rep as OBJ, GLB, PLY, STL, 3MF or JSON. docs/convert.md describes each."""

import colorsys
import dataclasses
import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Int, UInt8

from brdf_jax.geometry.mesh import Triangles, unit_normals
from brdf_jax.geometry.vectors import GOLDEN_RATIO, Points
from brdf_jax.mct.diagnostics import Losses
from brdf_jax.mct.topology import Face
from brdf_jax.runtime.atomic import PathLike, atomic_path
from brdf_jax.runtime.errors import BrdfError

JSON_FORMAT, JSON_VERSION = "brdf-jax faceted B-Rep", 1
METRES_PER_MILLIMETRE = 1e-3
Y_UP = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
"""From our axes, where z is up and the front faces -y, to glTF's, where y is up and the front faces +z."""
STL_HEADER_BYTES = 80
STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
MAX_STL_ROUNDING = 1e-5
"""Of the part's size. Where float32 would move a point by more, as far from the origin, the STL is written as text."""
_3MF_SCHEMAS, _PACKAGE_SCHEMAS = (
    "http://schemas.microsoft.com/3dmanufacturing",
    "http://schemas.openxmlformats.org/package/2006",
)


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
    """A mesh for each face. glTF is float32, so points are local, and the nodes' transform leads to metres, y up."""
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
        scene.add_geometry(patch, node_name=f"face_{k}", geom_name=f"face_{k}", transform=Y_UP @ to_metres)
    # The reader tells these files from those of 0.1.0, which have z up and name trimesh as their generator.
    return trimesh.exchange.gltf.export_glb(
        scene, include_normals=False, tree_postprocessor=lambda tree: tree["asset"].update(generator="brdf-jax")
    )


def _stl(brep: BRep) -> bytes:
    """Binary, unless float32 would spoil the part or join two of its points: STL has no transform."""
    corners, rounded = brep.points[brep.triangles], brep.points.astype(np.float32)
    is_close = np.abs(rounded - brep.points).max() <= MAX_STL_ROUNDING * np.ptp(brep.points, axis=0).max()
    if is_close and len(np.unique(rounded, axis=0)) == len(np.unique(brep.points, axis=0)):
        facets = np.zeros(len(corners), STL_FACET)
        facets["normal"], facets["corners"] = unit_normals(corners), corners
        return b"brdf-jax, millimetres".ljust(STL_HEADER_BYTES) + len(facets).to_bytes(4, "little") + facets.tobytes()
    facet = "facet normal %.7g %.7g %.7g\n outer loop\n" + "  vertex %r %r %r\n" * 3 + " endloop\nendfacet\n"
    values = np.hstack([unit_normals(corners), corners.reshape(-1, 9)]).ravel().tolist()
    return f"solid part\n{facet * len(corners) % tuple(values)}endsolid part\n".encode()


def _3mf(brep: BRep) -> bytes:
    """One object, with a triangle set for each face."""
    # By hand: trimesh needs lxml for this, and writes no triangle sets.
    ends = np.cumsum([len(face.triangles) for face in brep.faces]).tolist()
    triangles = brep.triangles[np.concatenate([face.triangles for face in brep.faces])]
    model = [
        f'<model unit="millimeter" xmlns="{_3MF_SCHEMAS}/core/2015/02" xmlns:t="{_3MF_SCHEMAS}/trianglesets/2021/07">',
        '<metadata name="Application">brdf-jax</metadata><resources><object id="1" type="model"><mesh><vertices>\n',
        '<vertex x="%r" y="%r" z="%r"/>\n' * len(brep.points) % tuple(brep.points.ravel().tolist()),
        "</vertices><triangles>\n",
        '<triangle v1="%d" v2="%d" v3="%d"/>\n' * len(triangles) % tuple(triangles.ravel().tolist()),
        "</triangles><t:trianglesets>\n",
        *(
            f'<t:triangleset name="face_{k}" identifier="face_{k}">'
            f'<t:refrange startindex="{start}" endindex="{end - 1}"/></t:triangleset>\n'
            for k, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
        ),
        '</t:trianglesets></mesh></object></resources><build><item objectid="1"/></build></model>',
    ]
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{_PACKAGE_SCHEMAS}/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        '<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/></Types>',
        "_rels/.rels": f'<Relationships xmlns="{_PACKAGE_SCHEMAS}/relationships">'
        f'<Relationship Id="model" Target="/3D/3dmodel.model" Type="{_3MF_SCHEMAS}/2013/01/3dmodel"/></Relationships>',
        "3D/3dmodel.model": "".join(model),
    }
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, text in parts.items():  # A ZipInfo has a fixed date, so the same part gives the same bytes.
            archive.writestr(
                zipfile.ZipInfo(name), f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n', zipfile.ZIP_DEFLATED
            )
    return data.getvalue()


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


_ENCODERS: dict[str, Callable[[BRep], bytes]] = {
    ".obj": _obj,
    ".glb": _glb,
    ".ply": _ply,
    ".stl": _stl,
    ".3mf": _3mf,
    ".json": _json,
}
