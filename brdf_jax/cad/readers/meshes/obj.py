"""Wavefront OBJ, taken to be in millimetres. trimesh would cut the mesh apart at each group and material."""

import numpy as np

from brdf_jax.cad.readers.content import plain_text
from brdf_jax.cad.readers.meshes.polygons import damaged, mesh_of, numbers
from brdf_jax.cad.readers.meshes.shells import Body, bodies_of


def load(data: bytes) -> list[Body]:
    coordinates: list[bytes] = []
    corners: list[bytes] = []
    counts, groups, points_before = [], [], []
    names: dict[tuple[bytes, ...], int] = {(): 0}
    group = 0
    for number, line in enumerate(plain_text(data).replace(b"\\\n", b" ").split(b"\n"), 1):
        match line.partition(b"#")[0].split() if line[:2] != b"g " else line.split():
            case [b"v" | b"V", x, y, z, *_]:
                coordinates += (x, y, z)
            case [b"v" | b"V", *_]:
                raise damaged(f"line {number} has fewer than three coordinates")
            case [b"f" | b"F", *references]:
                corners += (reference.partition(b"/")[0] for reference in references)
                counts.append(len(references))
                groups.append(group)
                points_before.append(len(coordinates) // 3)
            case [b"g" | b"G", *name]:
                group = names.setdefault(tuple(name), len(names))
            case [keyword, *_] if not keyword.replace(b"_", b"").isalnum():
                raise damaged(f"line {number} is not an OBJ statement")
    listed = numbers(corners, int)
    indices = np.where(listed < 0, listed + np.repeat(np.array(points_before, int), counts), listed - 1)
    return bodies_of(mesh_of(numbers(coordinates).reshape(-1, 3), indices, np.array(counts), np.array(groups)))
