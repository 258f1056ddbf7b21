import jax
import numpy as np
import pytest

import brdf_jax
from brdf_jax.cad.tessellation import tessellate
from brdf_jax.generation import completion
from brdf_jax.generation.prompts import Prompt
from brdf_jax.runtime.errors import BrdfError
from tests.reconstruction import modelling as m

KEY = np.asarray(jax.random.PRNGKey(0))


@pytest.fixture(scope="module")
def field():
    return brdf_jax.encode(tessellate(m.cut(m.box(40, 30, 12), m.cylinder(5, 12, (6, 2, 0)))))


def with_boxes(field, boxes):
    return brdf_jax.Field(field.sdf, field.udf, (5, 6, 7), 30, boxes)


def test_a_solids_boxes_are_closed_until_any_outer_face_is_left_out(field):
    assert completion.openness(field.boxes) == 0
    flat = np.flatnonzero(np.ptp(field.boxes.reshape(-1, 2, 3), axis=1).min(axis=1) < 1e-6)
    assert len(flat) == 6
    assert min(completion.openness(np.delete(field.boxes, face, axis=0)) for face in flat) > 3


def test_a_box_that_is_two_cells_off_is_not_a_face(field):
    boxes = field.boxes.copy()
    boxes[3, 4] += 2 * field.cell
    assert np.flatnonzero(~completion.boxes_are_faces(with_boxes(field, boxes))).tolist() == [3]


def test_the_report_lists_the_given_boxes_that_are_missed(field):
    boxes = field.boxes.copy()
    boxes[[1, 5], 4] += 3 * field.cell
    prompt = Prompt(boxes[:4], "half.json")
    assert prompt.report(with_boxes(field, boxes)) == {"boxes": "half.json", "missed_boxes": [1]}
    assert prompt.report(BrdfError("diverged")) == {"boxes": "half.json"}


def test_an_empty_field_has_no_faces(field):
    empty = brdf_jax.Field(np.abs(field.sdf), field.udf, boxes=field.boxes)
    assert not completion.boxes_are_faces(empty).any()


def attempts_of(field, right):
    """Every attempt but that in row `right` has the last face in the wrong place."""

    def attempt(keys, given, known, reach):
        boxes = np.stack([field.boxes] * len(keys))
        boxes[np.arange(len(keys)) != right, np.ptp(field.boxes.reshape(-1, 2, 3), axis=1).sum(axis=1).argmax()] *= 0.5
        return boxes, np.zeros(len(keys))

    return attempt


def test_the_search_decodes_the_closed_attempt_first_and_stops(field):
    decoded = []

    def decode(boxes):
        decoded.append(boxes)
        return with_boxes(field, boxes)

    found = completion.search(attempts_of(field, 17), decode, KEY, field.boxes[:2], 40, 0)
    assert (found.missed, len(decoded)) == (0, 1)
    np.testing.assert_array_equal(found.field.boxes, field.boxes)


def test_a_search_that_fails_counts_the_given_boxes_that_its_best_field_misses(field):
    wrong = iter([3, 2, 1] + [2] * completion.ROUNDS * completion.DECODED)

    def decode(boxes):
        return with_boxes(field, boxes + 0.1 * (np.arange(len(boxes)) < next(wrong))[:, None])

    assert (
        completion.search(lambda keys, *_: ([field.boxes] * 24, np.zeros(24)), decode, KEY, field.boxes[:4], 40, 0)[1]
        == 1
    )


def test_a_diverged_field_ends_the_search(field):
    error = BrdfError("diverged")
    assert completion.search(attempts_of(field, 0), lambda _: error, KEY, field.boxes[:2], 40, 0).field is error


@pytest.mark.parametrize(("bold_rounds", "faces"), [(0, 6), (1, 8)])
def test_a_bold_round_holds_out_for_its_first_attempts_faces(field, bold_rounds, faces):
    plain = brdf_jax.encode(tessellate(m.box(40, 30, 12)))
    given = field.boxes[:1]

    def attempt(keys, *_):
        return [field.boxes, *[plain.boxes] * (len(keys) - 1)], 0.1 * (np.arange(len(keys)) == 0)

    found = completion.search(attempt, lambda boxes: {6: plain, 8: field}[len(boxes)], KEY, given, 40, bold_rounds)
    assert found.field.num_faces == faces
