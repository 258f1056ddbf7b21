"""The paper's rule for identical B-Reps: the same topology, and the same 4-bit vertices and edge ends."""

import dataclasses
import hashlib
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from brdf_jax.fields.part import Part
from brdf_jax.geometry.sampling import to_unit_cube
from brdf_jax.mct.brep import FacetedBRep
from brdf_jax.mct.seams import without_seams

LEVELS = 16
"""Of each coordinate: the paper's 4 bits (section 6.5)."""
STEP = 2 / (LEVELS - 1)
NUDGE = 0.0618
"""In steps. It moves the borders between levels off round numbers such as 0, where CAD vertices love to lie."""
ROUNDS = 3
"""Of passing names between faces and edges; a face's name then covers its neighbours' neighbours."""


@dataclasses.dataclass(frozen=True)
class Form:
    """Two B-Reps are identical if their digests are. The rest tells which parts cannot be, without building them."""

    digest: str
    corner: list[int]
    """The levels of the bounding box's high corner."""
    landmarks: list[list[int]]
    """`[x0, y0, z0, x1, y1, z1, n]`: somewhere in this box of levels, n faces meet."""

    @classmethod
    def of(cls, part: Part) -> Self:
        """`part` is a closed mesh. Its place, its size, its seams and the order of anything in it do not matter."""
        used = part.points[part.triangles.ravel()]
        brep, levels = without_seams(part), quantise(to_unit_cube(part.points, used.min(axis=0), used.max(axis=0)))
        corner = levels[part.triangles.ravel()].max(axis=0).tolist()
        return cls(_name(corner, *_element_names(brep, levels)), corner, _landmarks(brep, levels))

    def could_be(self, boxes: Float[np.ndarray, "faces 6"], slack: float) -> bool:
        """False if no part whose faces have these boxes, in the unit cube and to within `slack`, has this form."""
        marks = np.array(self.landmarks, int).reshape(-1, 1, 7)
        low, high = quantise(boxes[:, :3] - slack), quantise(boxes[:, 3:] + slack)
        touching = ((low <= marks[..., 3:6]) & (high >= marks[..., :3])).all(axis=2)
        return bool((touching.sum(axis=1) >= marks[:, 0, 6]).all())


def quantise(points: Float[np.ndarray, "*n"]) -> Int[np.ndarray, "*n"]:
    return np.floor((points + 1) / STEP + 0.5 + NUDGE).astype(int)


def _element_names(brep: FacetedBRep, levels: np.ndarray) -> list[list[str]]:
    """Weisfeiler-Lehman names. What has no vertex, a hole's rim or a whole sphere, is placed by its box instead."""
    vertices = [_name(levels[vertex.point].tolist()) for vertex in brep.vertices]
    edges = [_name(sorted(vertices[end] for end in edge.vertices) or _box(levels[edge.points])) for edge in brep.edges]
    faces = [_name(None if face.edges else _box(levels[brep.triangles[face.triangles]])) for face in brep.faces]
    for _ in range(ROUNDS):
        loops = [sorted(edges[k] for k in loop.edges) for loop in brep.loops]
        faces = [_name(own, sorted(loops[k] for k in face.loops)) for own, face in zip(faces, brep.faces, strict=True)]
        vertices = [
            _name(own, sorted(edges[k] for k in vertex.edges))
            for own, vertex in zip(vertices, brep.vertices, strict=True)
        ]
        edges = [
            _name(own, sorted(faces[k] for k in edge.faces), sorted(vertices[k] for k in edge.vertices))
            for own, edge in zip(edges, brep.edges, strict=True)
        ]
    return [sorted(names) for names in (faces, edges, vertices)]


def _landmarks(brep: FacetedBRep, levels: np.ndarray) -> list[list[int]]:
    """Each vertex, and each side of a closed edge's box, since the edge touches all six."""
    marks = {(*levels[vertex.point].tolist() * 2, len(vertex.faces)) for vertex in brep.vertices}
    for box in (_box(levels[edge.points]) for edge in brep.edges if not edge.vertices):
        marks |= {(*(box[side] if k % 3 == side % 3 else box[k] for k in range(6)), 2) for side in range(6)}
    return sorted(map(list, marks))


def _box(levels: np.ndarray) -> list[int]:
    levels = levels.reshape(-1, 3)
    return [*levels.min(axis=0).tolist(), *levels.max(axis=0).tolist()]


def _name(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()
