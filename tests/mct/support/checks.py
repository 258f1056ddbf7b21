"""What it means for a mesh to be a sound faceted B-Rep, written with none of the package's own code."""

import collections

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components


def _count_components(count, a, b):
    return connected_components(coo_matrix((np.ones(len(a)), (a, b)), shape=(count, count)), directed=False)[0]


def twins_of(triangles):
    """Asserts that each directed mesh edge occurs once, and once the other way."""
    a, b = triangles.ravel().astype(np.int64), np.roll(triangles, -1, axis=1).ravel().astype(np.int64)
    assert (a != b).all(), "a triangle repeats a point"
    keys, order = a << 32 | b, np.argsort(a << 32 | b)
    assert (np.diff(keys[order]) > 0).all(), "two triangles run the same way along an edge"
    twins = order.take(np.searchsorted(keys[order], b << 32 | a), mode="clip")
    assert (keys[twins] == b << 32 | a).all(), "an edge has one triangle"
    return twins


def assert_closed(points, triangles):
    """An oriented, closed 2-manifold with a positive volume, no flat triangle, and no two points in one place."""
    twins = twins_of(triangles)
    round_point = twins - twins % 3 + (twins + 1) % 3
    assert np.bincount(triangles.ravel(), minlength=len(points)).min() >= 3, "a point is unused, or in a pillow"
    assert _count_components(len(twins), np.arange(len(twins)), round_point) == len(points), "a point has two fans"
    assert np.isfinite(points).all()
    assert len(np.unique(points, axis=0)) == len(points), "two points coincide"
    corners = (points - points.mean(axis=0))[triangles]
    assert np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]).any(axis=1).all(), "a flat triangle"
    assert np.linalg.det(corners).sum() > 0, "the volume is not positive"
    return twins


def assert_sound(brep):
    """Closed, with connected faces, and with edges, loops and vertices that agree with the mesh and each other."""
    twins = assert_closed(brep.points, brep.triangles)
    triangle, across = np.arange(len(twins)) // 3, twins // 3
    same = brep.labels[triangle] == brep.labels[across]
    assert _count_components(len(brep.labels), triangle[same], across[same]) == len(brep.faces)
    assert all((brep.labels[face.triangles] == k).all() and len(face.triangles) for k, face in enumerate(brep.faces))
    assert sum(len(face.triangles) for face in brep.faces) == len(brep.triangles)
    assert 2 * sum(len(edge.points) - 1 for edge in brep.edges) == (~same).sum()
    degrees = np.bincount(brep.triangles.ravel()[~same], minlength=1)
    assert [vertex.point for vertex in brep.vertices] == np.flatnonzero(degrees > 2).tolist()
    _assert_loops_close(brep)


def _assert_loops_close(brep):
    uses = collections.Counter()
    for loop in brep.loops:
        runs = []
        for edge, forward in zip(loop.edges, loop.forward, strict=True):
            assert brep.edges[edge].faces[not forward] == loop.face
            runs.append(brep.edges[edge].points[:: 1 if forward else -1])
            uses[edge, forward] += 1
        assert all(runs[k - 1][-1] == runs[k][0] for k in range(len(runs)))
    assert len(uses) == sum(uses.values()) == 2 * len(brep.edges)


def topology_of(brep):
    """Faces, edges and vertices, each named by the UDFs that meet there; and Euler's number."""
    udfs = [face.udf for face in brep.faces]

    def named(items):
        return sorted(sorted(udfs[face] for face in item.faces) for item in items)

    return sorted(udfs), named(brep.edges), named(brep.vertices), len(brep.points) - len(brep.triangles) // 2


def counts_of(brep):
    return len(brep.faces), len(brep.edges), len(brep.vertices)
