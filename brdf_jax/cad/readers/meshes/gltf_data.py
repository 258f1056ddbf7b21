"""glTF 2.0's container, buffers and accessors (sections 2.8, 3.6 and 4 of its specification)."""

import base64
import binascii
import json
import struct
import urllib.parse
from collections.abc import Callable
from typing import Any

import numpy as np

from brdf_jax.cad.readers.content import check_size, plain_text
from brdf_jax.cad.readers.meshes.polygons import damaged
from brdf_jax.cad.readers.meshes.scene import check_triangles
from brdf_jax.runtime.errors import BrdfError

Entry = dict[str, Any]
_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_COMPRESSIONS = ("khr_draco_mesh_compression", "ext_meshopt_compression", "khr_meshopt_compression")


class _Entry(dict):
    """A JSON object whose keys match in any letter case."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__((key.lower(), value) for key, value in pairs)

    def __getitem__(self, key: str) -> Any:
        return super().__getitem__(key.lower())

    def __contains__(self, key: object) -> bool:
        return super().__contains__(str(key).lower())

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(key.lower(), default)


def unsupported(extension: str) -> BrdfError:
    if extension.lower() in _COMPRESSIONS:
        return BrdfError(f"holds compressed meshes ({extension}), which are not read; export it without compression.")
    return BrdfError(f"needs the glTF extension {extension[:60]}, which is not read; export it without that.")


class Document:
    """The JSON of a `.gltf` or `.glb` file, and its arrays. `companion` gives the bytes of a file that it names."""

    def __init__(self, data: bytes, companion: Callable[[str], bytes]) -> None:
        text, self._chunk = _chunks(data) if data[:4] == b"glTF" else (plain_text(data), None)
        if not text.lstrip().startswith(b"{"):
            raise BrdfError("is not a glTF file; export it again.")
        try:
            self.root: Entry = json.loads(
                text.decode(errors="replace").rstrip("\0"), object_pairs_hook=_Entry, parse_float=_number
            )
        except (ValueError, RecursionError) as error:
            raise damaged("its JSON cannot be parsed") from error
        asset = self.root["asset"]
        if str(asset["version"]).partition(".")[0] != "2" or asset.get("minVersion", "2.0") != "2.0":
            raise _other_version(asset.get("minVersion", asset["version"]))
        self._companion = companion
        self._buffers: dict[int, bytes] = {}

    def entry(self, kind: str, index: Any) -> Entry:
        """Item `index` of one of the top-level lists, such as `nodes`."""
        entries = self.root.get(kind, [])
        if type(index) is not int or not 0 <= index < len(entries):
            raise damaged(f"it refers to one of its {kind} that is not there")
        return entries[index]

    def array(self, index: Any, kind: str) -> np.ndarray:
        """An accessor's values, a row for each element: int64 if they are plain integers, and otherwise float64."""
        accessor = self.entry("accessors", index)
        if accessor["type"].upper() != kind:
            raise damaged(f"an accessor is not of the type {kind}")
        dtype, count, width = np.dtype(_COMPONENTS[accessor["componentType"]]), _size(accessor["count"]), _WIDTHS[kind]
        check_triangles(count * width // 3)
        if "bufferView" in accessor:
            values = self._rows(accessor, dtype, count, width).copy()
        else:
            values = np.zeros((count, width), dtype)
        if sparse := accessor.get("sparse"):
            changed, indices = _size(sparse["count"]), sparse["indices"]
            places = self._rows(indices, np.dtype(_COMPONENTS[indices["componentType"]]), changed, 1)[:, 0]
            if places.dtype.kind != "u" or (places >= count).any():
                raise damaged("a sparse accessor changes an element that is not there")
            values[places] = self._rows(sparse["values"], dtype, changed, width)
        if dtype.kind == "f":
            return values.astype(np.float64)
        return np.maximum(values / np.iinfo(dtype).max, -1) if accessor.get("normalized") else values.astype(np.int64)

    def _rows(self, owner: Entry, dtype: np.dtype, count: int, width: int) -> np.ndarray:
        view = self.entry("bufferViews", owner["bufferView"])
        if "uri" not in self.entry("buffers", view["buffer"]):  # A compressed view may name a buffer that is no more.
            for name in view.get("extensions", {}):
                if name in _COMPRESSIONS and (view["buffer"] or self._chunk is None):
                    raise unsupported(name)
        buffer, row = self._buffer(view["buffer"]), width * dtype.itemsize
        start, length = _size(view.get("byteOffset", 0)), _size(view["byteLength"])
        offset, stride = _size(owner.get("byteOffset", 0)), _size(view.get("byteStride") or row)
        if not count:
            return np.zeros((0, width), dtype)
        if stride < row or start + length > len(buffer) or offset + stride * (count - 1) + row > length:
            raise damaged("an accessor reaches past the end of its buffer")
        return np.ndarray((count, width), dtype, buffer, start + offset, (stride, dtype.itemsize))

    def _buffer(self, index: int) -> bytes:
        if index not in self._buffers:
            uri = self.entry("buffers", index).get("uri")
            if uri is not None:
                self._buffers[index] = _embedded(uri) if uri[:5].lower() == "data:" else self._companion(uri)
            elif index == 0 and self._chunk is not None:
                self._buffers[index] = self._chunk
            else:
                raise damaged("a buffer has no data")
            check_size(sum(map(len, self._buffers.values())))
        return self._buffers[index]


def _other_version(version: object) -> BrdfError:
    return BrdfError(f"is glTF version {str(version)[:20]}, which is not read; export it as glTF 2.0.")


def _number(word: str) -> float:
    """The specification lets an integer be written as 1.0 or 1e0."""
    value = float(word)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _size(value: Any) -> int:
    if isinstance(value, bool | str) or value < 0 or value != int(value):
        raise damaged("a count or an offset is not a whole number")
    return int(value)


def _chunks(data: bytes) -> tuple[bytes, bytes | None]:
    """The JSON chunk of a GLB file, and its binary chunk if it has one."""
    if len(data) < 20 or int.from_bytes(data[8:12], "little") > len(data):
        raise damaged("it is shorter than its header says")
    version, _, json_length, json_kind = struct.unpack_from("<III4s", data, 4)
    if version != 2:
        raise _other_version(version)
    if json_kind != b"JSON":
        raise damaged("its first chunk is not JSON")
    end = 20 + json_length
    length = int.from_bytes(data[end : end + 4], "little")
    return plain_text(data[20:end]), data[end + 8 : end + 8 + length] if data[end + 4 : end + 8] == b"BIN\0" else None


def _embedded(uri: str) -> bytes:
    header, _, content = uri.partition(",")
    data = urllib.parse.unquote_to_bytes(content)
    try:
        return base64.b64decode(data + b"==") if header.lower().endswith(";base64") else data
    except binascii.Error as error:
        raise damaged("a buffer is not valid base64") from error
