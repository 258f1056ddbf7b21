"""glTF and 3MF files, put together piece by piece so that a test can vary any piece."""

import base64
import io
import json
import struct
import zipfile

import numpy as np

from tests.cad.soups import cuboid, indexed

POINTS, TRIANGLES = indexed(cuboid((3, 2, 1)))
COMPONENT_TYPES = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
CORE = "http://schemas.microsoft.com/3dmanufacturing/core/2015/02"
PRODUCTION = "http://schemas.microsoft.com/3dmanufacturing/production/2015/06"


class Gltf:
    """One node that shows a box of 3 × 2 × 1 metres."""

    def __init__(self):
        self.data = b""
        self.root = {"asset": {"version": "2.0"}, "accessors": [], "bufferViews": []}
        self.primitive = {
            "attributes": {"POSITION": self.accessor(POINTS)},
            "indices": self.accessor(TRIANGLES.ravel(), "u2"),
        }
        self.node, self.mesh = {"mesh": 0}, {"primitives": [self.primitive]}
        self.root |= {"meshes": [self.mesh], "nodes": [self.node], "scenes": [{"nodes": [0]}]}

    def view(self, values, dtype, **keys):
        data = np.asarray(values).astype(dtype).tobytes()
        self.root["bufferViews"].append({"buffer": 0, "byteOffset": len(self.data), "byteLength": len(data), **keys})
        self.data += data + bytes(-len(data) % 4)
        return len(self.root["bufferViews"]) - 1

    def accessor(self, values, dtype="f4", **keys):
        kind = {1: "SCALAR", 3: "VEC3", 4: "VEC4", 16: "MAT4"}[np.size(values) // len(values)]
        entry = {"componentType": COMPONENT_TYPES[dtype], "count": len(values), "type": kind}
        self.root["accessors"].append({"bufferView": self.view(values, dtype), **entry, **keys})
        return len(self.root["accessors"]) - 1

    def sparse(self, places, values):
        indices = {"bufferView": self.view(places, "u1"), "componentType": COMPONENT_TYPES["u1"]}
        return {"count": len(places), "indices": indices, "values": {"bufferView": self.view(values, "f4")}}

    def text(self, uri=None):
        uri = uri or f"data:application/octet-stream;base64,{base64.b64encode(self.data).decode()}"
        return json.dumps(self.root | {"buffers": [{"byteLength": len(self.data), "uri": uri}]}, indent=1)

    def glb(self):
        text = json.dumps(self.root | {"buffers": [{"byteLength": len(self.data)}]}).encode()
        text += b" " * (-len(text) % 4)
        chunks = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(self.data), b"BIN\0")
        return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks) + len(self.data)) + chunks + self.data


def mesh_object(number=1, soup=None, attributes="", within=""):
    """A 3MF object, by default a box of 3 × 2 × 1 units."""
    points, triangles = (POINTS, TRIANGLES) if soup is None else indexed(soup)
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>\n' for x, y, z in points)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>\n' for a, b, c in triangles)
    mesh = f"<mesh><vertices>\n{vertices}</vertices><triangles>\n{faces}</triangles>{within}</mesh>"
    return f'<object id="{number}" {attributes}>{mesh}</object>\n'


def placed(tag, number, at=(0, 0, 0), rows="1 0 0 0 1 0 0 0 1", attributes=""):
    """A 3MF `item` or `component`."""
    return f'<{tag} objectid="{number}" transform="{rows} {" ".join(map(str, at))}" {attributes}/>\n'


def assembly(number, *components):
    return f'<object id="{number}"><components>{"".join(components)}</components></object>\n'


def model(objects=None, items='<item objectid="1"/>', attributes='unit="millimeter"'):
    head = f'<?xml version="1.0" encoding="UTF-8"?>\n<model xmlns="{CORE}" xmlns:p="{PRODUCTION}" {attributes}>\n'
    return f"{head}<resources>\n{objects or mesh_object()}</resources>\n<build>{items}</build>\n</model>\n"


def zipped(parts):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return data.getvalue()


def package(content, others=(), name="3D/3dmodel.model"):
    kind = "http://schemas.microsoft.com/3dmanufacturing/2013/01/3dmodel"
    links = f'<Relationships><Relationship Id="a" Target="/{name}" Type="{kind}"/></Relationships>'
    return zipped({"_rels/.rels": links, name: content, **dict(others)})
