"""STL, binary or text. In text, each `solid` block is a group, and an object if it is closed."""

import re

import numpy as np

from brdf_jax.cad.readers.content import plain_text
from brdf_jax.cad.readers.meshes.polygons import damaged, mesh_of, numbers
from brdf_jax.cad.readers.meshes.scene import Scene
from brdf_jax.geometry.mesh import Mesh
from brdf_jax.mct.writers import STL_FACET, STL_HEADER_BYTES
from brdf_jax.runtime.wording import counted

_VERTEX = re.compile(rb"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)")
_LOOP = re.compile(rb"\bouter\s*loop\b")
_START = STL_HEADER_BYTES + 4
_HEAD_BYTES = 4096
"""The first facet of a text file lies within this."""


def parse(data: bytes) -> Scene:
    stated = int.from_bytes(data[STL_HEADER_BYTES:_START], "little")
    if len(data) != _START + stated * STL_FACET.itemsize:  # Many binary files start with "solid" too.
        text = plain_text(data).lower()
        if _LOOP.search(text, 0, _HEAD_BYTES) or (re.match(rb"\s*solid", text) and b"\0" not in text):
            return _parse_text(text)
    return _parse_binary(data, stated)


def _parse_binary(data: bytes, stated: int) -> Scene:
    """Streaming writers leave the count at 0, so whole triangles count for more than the header does."""
    held, spare = divmod(len(data) - _START, STL_FACET.itemsize)
    is_whole = held >= 0 and not data[len(data) - spare :].strip(b"\0\r\n\x1a ")
    after = data[_START + stated * STL_FACET.itemsize :]
    notes: tuple[str, ...] = ()
    if stated <= held and not after.strip(b"\0\r\n\x1a "):
        held = stated
    elif is_whole and (stated <= held or not spare) and held:
        notes = (f"read {counted(held, 'triangle')} where the header counts {stated:,}",)
    elif 0 < stated <= held:
        held, notes = stated, (f"left out {counted(len(after), 'byte')} after the last triangle",)
    else:
        raise damaged("it is neither text STL nor binary STL of whole triangles")
    return Scene(_mesh(np.frombuffer(data, STL_FACET, held, _START)["corners"].reshape(-1, 3)), notes=notes)


def _parse_text(text: bytes) -> Scene:
    *blocks, rest = re.split(rb"end[ \t]?solid", text)
    notes: tuple[str, ...] = ()
    if re.search(rb"end\s?facet\s*\Z", rest[-_HEAD_BYTES:]):
        blocks, notes = [*blocks, rest], ("read it to its last facet, though endsolid is missing",)
    elif not blocks or re.search(rb"\bfacet\s+normal|\bouter\s*loop\b", rest):
        raise damaged("endsolid is missing")
    found = [_corners(block) for block in blocks]
    points = numbers([word for corners in found for corner in corners for word in corner]).reshape(-1, 3)
    groups = np.repeat(np.arange(len(found)), [len(corners) // 3 for corners in found])
    return Scene(_mesh(points, groups), groups, notes=notes)


def _corners(block: bytes) -> list[tuple[bytes, bytes, bytes]]:
    first = _LOOP.search(block)  # The solid's name comes before it, and may hold any word.
    corners = _VERTEX.findall(block, first.end()) if first else []
    if len(corners) != 3 * len(re.findall(rb"end\s?loop", block)):
        raise damaged("a facet does not have three corners")
    return corners


def _mesh(points: np.ndarray, groups: np.ndarray | None = None) -> Mesh:
    return mesh_of(points, np.arange(len(points)), np.full(len(points) // 3, 3), groups)
