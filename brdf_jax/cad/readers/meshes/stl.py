"""STL, binary or text, taken to be in millimetres. In text, each `solid` block is a group."""

import re

import numpy as np

from brdf_jax.cad.readers.content import plain_text
from brdf_jax.cad.readers.meshes.polygons import damaged, mesh_of, numbers
from brdf_jax.cad.readers.meshes.shells import Body, bodies_of

HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])
_VERTEX = re.compile(rb"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)")


def load(data: bytes) -> list[Body]:
    count = int.from_bytes(data[HEADER - 4 : HEADER], "little")
    spare = len(data) - HEADER - count * _FACET.itemsize
    # Many binary files start with "solid" too, so the length decides.
    if spare != 0 and re.match(rb"\s*solid\b", text := plain_text(data).lower()) and b"\0" not in text:
        points, groups = _parse_text(text)
    elif spare >= 0 and (count or not spare):
        points, groups = np.frombuffer(data, _FACET, count, HEADER)["corners"].reshape(-1, 3), None
    else:
        raise damaged("it is neither text STL nor binary STL of its stated length")
    return bodies_of(mesh_of(points, np.arange(len(points)), np.full(len(points) // 3, 3), groups))


def _parse_text(text: bytes) -> tuple[np.ndarray, np.ndarray]:
    *blocks, rest = re.split(rb"\bend ?solid\b.*", text)
    if not blocks or b"vertex" in rest:
        raise damaged("endsolid is missing")
    found = [_VERTEX.findall(block.partition(b"facet normal")[2] or block) for block in blocks]
    if any(
        len(corners) != 3 * len(re.findall(rb"end ?loop", block)) for corners, block in zip(found, blocks, strict=True)
    ):
        raise damaged("a facet does not have three corners")
    points = numbers([word for corners in found for corner in corners for word in corner]).reshape(-1, 3)
    return points, np.repeat(np.arange(len(found)), [len(corners) // 3 for corners in found])
