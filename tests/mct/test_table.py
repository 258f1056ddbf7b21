"""The case table by exhaustion: each cube, each pair that shares a side, and each four that share a grid edge."""

import collections
import itertools

import numpy as np
import pytest

from brdf_jax.geometry.mesh import MIN_HEIGHT, heights
from brdf_jax.mct.cubes import NODE_MARGIN, marching_cubes
from brdf_jax.mct.table import CORNERS, CUBE_EDGES, case_table
from tests.mct.support.checks import assert_closed

STARTS = np.array([CORNERS[corner] for corner, _ in CUBE_EDGES])
DIRECTIONS = np.eye(3)[[axis for _, axis in CUBE_EDGES]]


def triangles_of(case):
    return [triangle for triangle in case_table()[case].tolist() if triangle[0] >= 0]


def every_pattern(shape):
    """A grid that holds each pattern of signs on a block of nodes, with outside nodes between the blocks."""
    count, strides = 2 ** np.prod(shape), np.add(shape, 1)
    size = next(size for size in itertools.count(4) if np.prod(size // strides) >= count)
    sdf = np.ones((size,) * 3, np.float32)
    for pattern, place in zip(range(count), np.ndindex(*size // strides), strict=False):
        block = tuple(slice(start, start + length) for start, length in zip(place * strides, shape, strict=True))
        sdf[block] = 1 - 2 * (pattern >> np.arange(np.prod(shape)) & 1).reshape(shape)
    return sdf


def test_each_case_uses_exactly_the_edges_that_change_sign():
    for case in range(256):
        crossed = {k for k, (c, axis) in enumerate(CUBE_EDGES) if (case >> c ^ case >> (c | 1 << axis)) & 1}
        assert set(itertools.chain(*triangles_of(case))) == crossed


def sides_of(a, b):
    """The cube's sides that hold both of two edges."""
    middles = (STARTS + DIRECTIONS / 2)[[a, b]]
    return [(axis, level) for axis in range(3) for level in (0, 1) if (middles[:, axis] == level).all()]


def test_within_a_cube_only_mesh_edges_on_its_sides_are_open():
    for case in range(256):
        runs = collections.Counter((t[k - 1], t[k]) for t in triangles_of(case) for k in range(3))
        assert set(runs.values()) <= {1}
        for a, b in runs:
            assert ((b, a) in runs) == (not sides_of(a, b))


def test_at_each_point_a_cube_gives_one_strip_from_side_to_side():
    """So the four cubes round a grid edge, whose strips meet end to end, make one fan, whatever their cases."""
    for case, edge in itertools.product(range(256), range(12)):
        across = {t[k - 2]: t[k - 1] for t in triangles_of(case) for k in range(3) if t[k] == edge}
        if across:
            (first,) = set(across) - set(across.values())
            last = first
            while last in across:
                last = across.pop(last)
            assert not across
            assert len({*sides_of(edge, first), *sides_of(edge, last)}) == 2


@pytest.mark.parametrize("shape", [(3, 2, 2), (2, 3, 2), (2, 2, 3)])
def test_all_4096_pairs_of_neighbouring_cubes_close(shape):
    surface = marching_cubes(every_pattern(shape))
    assert_closed(surface.points, surface.triangles)


def test_no_triangle_is_flat_wherever_its_points_lie():
    triangles = np.unique(np.sort([t for case in range(256) for t in triangles_of(case)]), axis=0)
    shares = np.array(list(itertools.product(np.linspace(NODE_MARGIN, 1 - NODE_MARGIN, 9), repeat=3)))
    points = (STARTS[triangles] + shares[:, None, :, None] * DIRECTIONS[triangles]).reshape(-1, 3)
    assert heights(points, np.arange(len(points)).reshape(-1, 3)).min() > 100 * MIN_HEIGHT
