"""Marching cubes (paper, section 4). Kernels do the arithmetic; NumPy packs the results, whose number varies.

The kernels take JAX's arrays or NumPy's, so that a process which needs JAX for nothing else is spared loading it.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt8

from brdf_jax.mct.stencil import strides_of
from brdf_jax.mct.table import CORNERS, CUBE_EDGES, MAX_TRIANGLES, case_table

AnyArray = Any
"""NumPy's or JAX's."""
NODE_MARGIN = 0.02
"""A point keeps this share of a cell away from the nodes, which gives every triangle an area."""
CHUNK = 8192
_EDGE_CORNERS, _EDGE_AXES = np.transpose(CUBE_EDGES)
_OWN_EDGE_CROSSED = np.array([[(case >> corner ^ case) & 1 for corner in (1, 2, 4)] for case in range(256)], bool)


@dataclasses.dataclass(frozen=True)
class GridMesh:
    """A closed mesh with one point on each grid edge whose ends differ in sign."""

    points: Float[np.ndarray, "P 3"]
    triangles: Int[np.ndarray, "T 3"]
    nodes: Int[np.ndarray, "2 P"]
    """Flat indices of the ends of each point's grid edge; beyond the border, the inside end twice."""
    fractions: Float[np.ndarray, " P"]
    """How far along that edge the point is."""


class _Kernels(NamedTuple):
    cases: Callable[..., np.ndarray]
    triangle_edges: Callable[..., np.ndarray]
    zero_crossings: Callable[..., np.ndarray]


def marching_cubes(sdf: Float[np.ndarray, "R R R"], *, compiled: bool = True) -> GridMesh:
    """Zero counts as outside, and so does everything beyond the grid. Unless `compiled`, NumPy runs the kernels."""
    kernels = _compiled() if compiled else _Kernels(_cases, _triangle_edges, _zero_crossings)
    cases = kernels.cases(np.asarray(sdf, np.float32)).ravel()
    size = len(sdf) + 1
    cubes = np.flatnonzero((cases != 0) & (cases != 255))
    cases = cases[cubes]

    # A cube owns the three grid edges that leave its corner 0, and a point is known by its grid edge alone.
    crossed = np.flatnonzero(_OWN_EDGE_CROSSED.take(cases, axis=0))
    owners, axes = cubes.take(crossed // 3), crossed - crossed // 3 * 3
    point_on_edge = np.empty(3 * size**3, np.int32)
    point_on_edge[3 * owners + axes] = np.arange(len(owners))

    steps = (3 * CORNERS[_EDGE_CORNERS] @ strides_of(size) + _EDGE_AXES).astype(np.int32)
    edges = kernels.triangle_edges(cubes.astype(np.int32), cases, steps).ravel()
    triangles = point_on_edge.take(edges.take(np.flatnonzero(edges >= 0))).reshape(-1, 3).astype(np.intp)
    return _place_points(sdf, owners, axes, triangles, kernels)


def surface_nodes(sdf: Float[np.ndarray, "R R R"]) -> Int[np.ndarray, " n"]:
    """Flat indices of the ends of the grid edges that change sign, without the cost of a mesh; never empty."""
    inside, size = sdf.ravel() < 0, len(sdf)
    starts = {stride: np.flatnonzero(inside[stride:] != inside[:-stride]) for stride in (size * size, size, 1)}
    nodes = np.concatenate([own + stride * end for end in (0, 1) for stride, own in starts.items()])
    return nodes if len(nodes) else np.zeros(1, np.intp)


def _place_points(
    sdf: np.ndarray, cubes: np.ndarray, axes: np.ndarray, triangles: np.ndarray, kernels: _Kernels
) -> GridMesh:
    resolution, size = len(sdf), len(sdf) + 1
    x, rows = cubes // size**2, cubes // size
    x, y, z = x - 1, rows - x * size - 1, cubes - rows * size - 1
    points, moving = np.stack([x, y, z], axis=1, dtype=np.float64), np.arange(0, 3 * len(axes), 3) + axes
    along = points.take(moving)
    before, beyond = along < 0, along == resolution - 1
    first, strides = (x * resolution + y) * resolution + z, strides_of(resolution).take(axes)
    nodes = np.stack([first + strides * before, first + strides * ~beyond])

    fractions = kernels.zero_crossings(*sdf.take(nodes))
    fractions[before], fractions[beyond] = 1 - NODE_MARGIN, NODE_MARGIN
    points.ravel()[moving] = along + fractions
    return GridMesh(points, triangles, nodes, fractions)


def _cases(sdf: Float[AnyArray, "R R R"]) -> UInt8[AnyArray, "R+1 R+1 R+1"]:
    # XLA takes denormals for zero, so the sign is read from the bits.
    negative = sdf.view(np.uint32) > np.uint32(0x80000000)
    cases = sdf.__array_namespace__().pad(negative.astype(np.uint8), 1)
    cases = cases[:-1] | cases[1:] << 1
    cases = cases[:, :-1] | cases[:, 1:] << 2
    return cases[:, :, :-1] | cases[:, :, 1:] << 4


def _triangle_edges(
    cubes: Int[AnyArray, " n"], cases: UInt8[AnyArray, " n"], steps: Int[AnyArray, "12"]
) -> Int[AnyArray, "n 15"]:
    """The grid edge under each corner of each cube's triangles; -1 pads."""
    xp = cubes.__array_namespace__()
    table = xp.asarray(case_table().reshape(256, 3 * MAX_TRIANGLES))
    offsets = xp.where(table >= 0, steps[table], -1)[cases]
    return xp.where(offsets >= 0, 3 * cubes[:, None] + offsets, -1)


@np.errstate(all="ignore")
def _zero_crossings(start: Float[AnyArray, " n"], end: Float[AnyArray, " n"]) -> Float[AnyArray, " n"]:
    fractions = 1 / (1 + abs(end / start))  # The usual start / (start - end) can overflow.
    return start.__array_namespace__().nan_to_num(fractions, nan=0.5).clip(NODE_MARGIN, 1 - NODE_MARGIN)


@functools.cache
def _compiled() -> _Kernels:
    import jax

    from brdf_jax.mct.host import in_chunks, on_host

    cases, edges, crossings = jax.jit(_cases), jax.jit(_triangle_edges), jax.jit(_zero_crossings)

    def whole_grid(sdf: np.ndarray) -> np.ndarray:
        with on_host():
            return np.asarray(cases(sdf))

    return _Kernels(
        whole_grid,
        lambda cubes, cases, steps: in_chunks(edges, CHUNK, cubes, cases, shared=(steps,)),
        functools.partial(in_chunks, crossings, CHUNK),
    )
