"""Marching cubes (paper, section 4). jnp does the arithmetic; NumPy packs the results, whose number varies."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt8

from brdf_jax.mct.host import in_chunks, on_host
from brdf_jax.mct.stencil import strides_of
from brdf_jax.mct.table import CORNERS, CUBE_EDGES, MAX_TRIANGLES, case_table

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


def marching_cubes(sdf: Float[np.ndarray, "R R R"]) -> GridMesh:
    """Zero counts as outside, and so does everything beyond the grid."""
    with on_host():
        cases = np.asarray(_cases(sdf)).ravel()
    size = len(sdf) + 1
    cubes = np.flatnonzero((cases != 0) & (cases != 255))
    cases = cases[cubes]

    # A cube owns the three grid edges that leave its corner 0, and a point is known by its grid edge alone.
    crossed = np.flatnonzero(_OWN_EDGE_CROSSED.take(cases, axis=0))
    owners, axes = cubes.take(crossed // 3), crossed - crossed // 3 * 3
    point_on_edge = np.empty(3 * size**3, np.int32)
    point_on_edge[3 * owners + axes] = np.arange(len(owners))

    steps = (3 * CORNERS[_EDGE_CORNERS] @ strides_of(size) + _EDGE_AXES).astype(np.int32)
    edges = in_chunks(_triangle_edges, CHUNK, cubes.astype(np.int32), cases, shared=(steps,)).ravel()
    triangles = point_on_edge.take(edges.take(np.flatnonzero(edges >= 0))).reshape(-1, 3).astype(np.intp)
    return _place_points(sdf, owners, axes, triangles)


def surface_nodes(sdf: Float[np.ndarray, "R R R"]) -> Int[np.ndarray, " n"]:
    """Flat indices of the ends of the grid edges that change sign, without the cost of a mesh; never empty."""
    inside, size = sdf.ravel() < 0, len(sdf)
    starts = {stride: np.flatnonzero(inside[stride:] != inside[:-stride]) for stride in (size * size, size, 1)}
    nodes = np.concatenate([own + stride * end for end in (0, 1) for stride, own in starts.items()])
    return nodes if len(nodes) else np.zeros(1, np.intp)


def _place_points(sdf: np.ndarray, cubes: np.ndarray, axes: np.ndarray, triangles: np.ndarray) -> GridMesh:
    resolution, size = len(sdf), len(sdf) + 1
    x, rows = cubes // size**2, cubes // size
    x, y, z = x - 1, rows - x * size - 1, cubes - rows * size - 1
    points, moving = np.stack([x, y, z], axis=1, dtype=np.float64), np.arange(0, 3 * len(axes), 3) + axes
    along = points.take(moving)
    before, beyond = along < 0, along == resolution - 1
    first, strides = (x * resolution + y) * resolution + z, strides_of(resolution).take(axes)
    nodes = np.stack([first + strides * before, first + strides * ~beyond])

    fractions = in_chunks(_zero_crossings, CHUNK, *sdf.take(nodes))
    fractions[before], fractions[beyond] = 1 - NODE_MARGIN, NODE_MARGIN
    points.ravel()[moving] = along + fractions
    return GridMesh(points, triangles, nodes, fractions)


@jax.jit
def _cases(sdf: Float[Array, "R R R"]) -> UInt8[Array, "R+1 R+1 R+1"]:
    # XLA takes denormals for zero, so the sign is read from the bits.
    negative = jax.lax.bitcast_convert_type(sdf, jnp.uint32) > jnp.uint32(0x80000000)
    cases = jnp.pad(negative.astype(jnp.uint8), 1)
    cases = cases[:-1] | cases[1:] << 1
    cases = cases[:, :-1] | cases[:, 1:] << 2
    return cases[:, :, :-1] | cases[:, :, 1:] << 4


@jax.jit
def _triangle_edges(cubes: Int[Array, " n"], cases: UInt8[Array, " n"], steps: Int[Array, "12"]) -> Int[Array, "n 15"]:
    """The grid edge under each corner of each cube's triangles; -1 pads."""
    table = jnp.asarray(case_table().reshape(256, 3 * MAX_TRIANGLES))
    offsets = jnp.where(table >= 0, steps[table], -1)[cases]
    return jnp.where(offsets >= 0, 3 * cubes[:, None] + offsets, -1)


@jax.jit
def _zero_crossings(start: Float[Array, " n"], end: Float[Array, " n"]) -> Float[Array, " n"]:
    fractions = 1 / (1 + jnp.abs(end / start))  # The usual start / (start - end) can overflow.
    return jnp.where(jnp.isnan(fractions), 0.5, fractions).clip(NODE_MARGIN, 1 - NODE_MARGIN)
