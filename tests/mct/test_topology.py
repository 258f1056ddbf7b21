"""A round trip gives back the part's own faces, edges and vertices."""

import jax
import numpy as np
import pytest

from brdf_jax import Field, extract
from tests.mct.support.checks import assert_sound, counts_of, topology_of
from tests.mct.support.shapes import SHAPES, ball, cuboid, field_of, nodes, true_brep


@pytest.mark.parametrize("turn", [None, 1])
@pytest.mark.parametrize("name", SHAPES)
def test_a_round_trip_keeps_the_topology(name, turn):
    brep = extract(field_of(name, turn))
    assert_sound(brep)
    assert topology_of(brep) == topology_of(true_brep(name, turn))
    assert not brep.losses


def test_four_faces_meet_in_one_vertex_where_the_plain_rule_makes_two():
    field = field_of("pyramid", 1)
    assert sorted(len(vertex.faces) for vertex in extract(field).vertices) == [3, 3, 3, 3, 4]
    assert {len(vertex.faces) for vertex in extract(field, plain=True).vertices} == {3}


def test_the_plain_rule_leaves_islands_at_sharp_edges():
    field = field_of("star", 1)
    assert len(extract(field, plain=True).faces) > len(extract(field).faces) == 12


def test_a_face_with_two_holes_has_three_loops():
    assert max(len(face.loops) for face in extract(field_of("drilled")).faces) == 3


def test_two_faces_can_share_two_edges():
    pairs = [edge.faces for edge in extract(field_of("tube")).edges]
    assert sorted(pairs.count(pair) for pair in set(pairs)) == [1] * 8 + [2] * 2


def banded_ball():
    """One UDF for the belt, and one for both caps."""
    sdf, height = ball().sdf, np.abs(nodes(32)[..., 2])
    return Field(sdf, [np.hypot(sdf, np.maximum(sign * (height - 0.3), 0)) for sign in (1, -1)])


@pytest.mark.parametrize("plain", [False, True])
def test_a_label_in_two_pieces_is_two_faces_and_closed_edges_have_no_vertex(plain):
    brep = extract(banded_ball(), plain=plain)
    assert_sound(brep)
    assert counts_of(brep) == (3, 2, 0)
    assert [(face.udf, face.neighbours) for face in brep.faces] == [(0, (1, 2)), (1, (0,)), (1, (0,))]
    assert all(edge.vertices == () and edge.points[0] == edge.points[-1] for edge in brep.edges)


def test_the_order_of_the_udfs_does_not_matter():
    field = field_of("notched", 1)
    backward = extract(Field(field.sdf, field.udf[::-1]))
    assert counts_of(backward) == counts_of(true_brep("notched", 1))


@pytest.mark.parametrize("resolution", [16, 24, 37, 128])
def test_other_resolutions(resolution):
    assert topology_of(extract(field_of("block", 2, resolution))) == topology_of(true_brep("block", 2))


def test_jax_in_64_bit_mode_gives_the_same_brep():
    with jax.enable_x64():
        assert counts_of(extract(cuboid())) == (6, 12, 8)
