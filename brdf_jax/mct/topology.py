"""The faces, loops, edges and vertices of a closed labelled mesh. Connectivity only: no position is read."""

import collections
import dataclasses

import numpy as np
from jaxtyping import Int

from brdf_jax.geometry.borders import Chains
from brdf_jax.geometry.mesh import Mesh


@dataclasses.dataclass(frozen=True, eq=False)
class Face:
    """A connected patch of triangles."""

    udf: int
    """Which of the field's UDFs it comes from. A UDF that is least in two separate places gives two faces."""
    triangles: Int[np.ndarray, " n"] = dataclasses.field(repr=False)
    loops: tuple[int, ...]
    edges: tuple[int, ...]
    neighbours: tuple[int, ...]
    """The faces that share an edge with it."""


@dataclasses.dataclass(frozen=True)
class Loop:
    """One closed boundary of a face, which lies on its left seen from outside."""

    face: int
    edges: tuple[int, ...]
    forward: tuple[bool, ...]
    """For each edge, whether the loop follows its direction."""


@dataclasses.dataclass(frozen=True, eq=False)
class Edge:
    """A chain of mesh edges between two faces."""

    faces: tuple[int, int]
    """On its left and on its right, seen from outside."""
    vertices: tuple[int, ...]
    """Its start and its end; empty for a closed edge that meets no other."""
    points: Int[np.ndarray, " n"] = dataclasses.field(repr=False)
    """In order. A closed edge repeats its first point at the end."""


@dataclasses.dataclass(frozen=True)
class Vertex:
    """A point where three or more edges meet."""

    point: int
    edges: tuple[int, ...]
    faces: tuple[int, ...]


def trace(
    mesh: Mesh, chains: Chains, udfs: Int[np.ndarray, " faces"]
) -> tuple[list[Face], list[Loop], list[Edge], list[Vertex]]:
    """`mesh.labels` number the faces from 0, and `udfs` gives the UDF of each."""
    edges = _edges(chains)
    loops = _loops(mesh, chains, edges)
    return _faces(mesh, udfs, loops, edges), loops, edges, _vertices(chains.corners.tolist(), edges)


def find_loops(mesh: Mesh, chains: Chains) -> list[Loop]:
    return _loops(mesh, chains, _edges(chains))


def _edges(chains: Chains) -> list[Edge]:
    offsets = chains.offsets.tolist()
    return [
        Edge((left, right), () if start < 0 else (start, end), chains.points[offsets[k] : offsets[k + 1]])
        for k, (left, right, start, end) in enumerate(np.hstack([chains.faces, chains.ends]).tolist())
    ]


def _loops(mesh: Mesh, chains: Chains, edges: list[Edge]) -> list[Loop]:
    """Use 2e is edge e as its left face runs it, forwards; use 2e + 1 is the right face's, backwards."""
    faces, starts = chains.faces.ravel().tolist(), chains.ends.ravel().tolist()
    leaving = collections.defaultdict(list)
    for use, key in enumerate(zip(faces, starts, strict=True)):
        leaving[key].append(use)

    def following(use: int) -> int:
        if starts[use] < 0:
            return use
        choices = leaving[faces[use], starts[use ^ 1]]
        return choices[0] if len(choices) == 1 else _turn(mesh, edges, use, choices)

    loops, seen = [], set()
    for use in sorted(range(len(faces)), key=faces.__getitem__):
        cycle = []
        while use not in seen:
            seen.add(use)
            cycle.append(use)
            use = following(use)
        if cycle:
            loops.append(Loop(faces[cycle[0]], tuple([k >> 1 for k in cycle]), tuple([not k & 1 for k in cycle])))
    return loops


def _turn(mesh: Mesh, edges: list[Edge], use: int, choices: list[int]) -> int:
    """Where a face touches itself at a vertex, a loop stays within the wedge of triangles that it arrived in."""

    def run(use: int) -> list[int]:
        return edges[use >> 1].points[:: -1 if use & 1 else 1].tolist()

    *_, point, centre = run(use)
    exits = {run(choice)[1]: choice for choice in choices}
    rows, columns = np.nonzero(mesh.triangles == centre)
    across = {mesh.triangles[row, k - 1]: mesh.triangles[row, k - 2] for row, k in zip(rows, columns, strict=True)}
    while point in across and point not in exits:
        point = across.pop(point)
    return exits.get(point, use)


def _faces(mesh: Mesh, udfs: np.ndarray, loops: list[Loop], edges: list[Edge]) -> list[Face]:
    own_loops: list[list[int]] = [[] for _ in udfs]
    for k, loop in enumerate(loops):
        own_loops[loop.face].append(k)
    order = np.argsort(mesh.labels.astype(np.min_scalar_type(len(udfs))), kind="stable")
    bounds = np.searchsorted(mesh.labels, np.arange(len(udfs) + 1), sorter=order).tolist()
    faces = []
    for face, (udf, own) in enumerate(zip(udfs.tolist(), own_loops, strict=True)):
        rim = tuple([edge for k in own for edge in loops[k].edges])
        neighbours = {other for edge in rim for other in edges[edge].faces} - {face}
        faces.append(Face(udf, order[bounds[face] : bounds[face + 1]], tuple(own), rim, tuple(sorted(neighbours))))
    return faces


def _vertices(corners: list[int], edges: list[Edge]) -> list[Vertex]:
    meeting: list[list[int]] = [[] for _ in corners]
    for k, edge in enumerate(edges):
        for vertex in set(edge.vertices):
            meeting[vertex].append(k)
    return [
        Vertex(point, tuple(own), tuple(sorted({face for k in own for face in edges[k].faces})))
        for point, own in zip(corners, meeting, strict=True)
    ]
