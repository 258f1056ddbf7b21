import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from brdf_jax.backbones import network_of, program_of, task_of
from brdf_jax.configs.presets import preset
from brdf_jax.configs.schema import BoxConfig, DiffusionConfig
from brdf_jax.generation.suppression import distinct_boxes
from brdf_jax.models.kernels import Numerics
from brdf_jax.stages.programs import Steps
from brdf_jax.starter.box_axes import REACH, UNKNOWN_REACH
from brdf_jax.starter.churn import churn
from brdf_jax.starter.programs import _nearest_tokens
from tests.models.weights import awake

pytestmark = pytest.mark.xdist_group("boxes")
AXES = dataclasses.replace(
    preset("bbox", "starter"),
    model=BoxConfig(8, 16, 1, 2, 1, "axes", counts=9),
    max_faces=7,
    sample_tokens=7,
    sample_faces=(2, 9),
)
BOXES = np.random.default_rng(0).standard_normal((1, 7, 6), np.float32)
GROUP = np.array([[0, 0, 0, 1, 1, 1, -1]])
STEP = np.array([[300, 300, 300, 700, 700, 700, 5]])


@pytest.fixture(scope="module")
def predict():
    network = network_of(AXES, Numerics())
    call = jax.jit(lambda *inputs: network.bind(awake(network))(*inputs))
    return lambda boxes, step=STEP, group=GROUP: np.asarray(call(boxes, step, group))


def test_reordering_boxes_reorders_the_transformers_output():
    network, order = network_of(preset("bbox", "tiny"), Numerics()), [3, 0, 6, 4, 1, 5, 2]
    predict = jax.jit(lambda boxes: network.bind(awake(network))(boxes, np.array([700])))
    assert np.ptp(predict(BOXES), axis=1).min() > 0.01
    np.testing.assert_allclose(predict(BOXES[:, order]), np.asarray(predict(BOXES))[:, order], atol=1e-4)


def test_swapping_axes_swaps_the_output(predict):
    swap = [1, 0, 2, 4, 3, 5]
    assert np.abs(predict(BOXES)[..., swap] - predict(BOXES)).max() > 0.01
    np.testing.assert_allclose(predict(BOXES[..., swap]), predict(BOXES)[..., swap], atol=1e-4)


def test_a_part_is_denoised_alike_wherever_it_lies_in_its_row(predict):
    order = [3, 4, 5, 0, 1, 2, 6]
    moved = predict(BOXES[:, order], STEP[:, order], GROUP[:, order])
    np.testing.assert_allclose(moved, predict(BOXES)[:, order], atol=1e-4)


def test_a_box_reaches_its_own_group_and_no_other(predict):
    changed = BOXES.copy()
    changed[0, 3] *= 0.5
    assert (np.abs(predict(changed) - predict(BOXES)).max(axis=-1) > 1e-5).tolist() == (GROUP == 1).tolist()


def test_the_count_that_is_learned_is_that_of_one_copy():
    task, share = task_of(AXES, Numerics()), {"boxes": BOXES, "group": GROUP, "known": GROUP > 1}
    keys = jax.random.split(jax.random.PRNGKey(0), 1)
    gradient = jax.jit(jax.grad(lambda params: task.losses(params, share, keys).terms["loss"].sum()))
    assert np.flatnonzero(gradient(task.network.initial(0))["counts"] < 0).tolist() == [2]


def test_a_drawn_part_has_a_likely_count_and_a_completed_one_more_than_it_was_given():
    network = network_of(AXES, Numerics())
    params = network.initial(0) | {
        "counts": np.where(np.isin(np.arange(1, 10), [1, 2, 5, 9]), 10, 0).astype(np.float32)
    }
    program, keys = program_of(network, AXES, Steps("dpm", 30)), jax.random.split(jax.random.PRNGKey(0), 20)
    drawn = jax.jit(jax.vmap(program.draw, (None, 0)))(params, keys)
    assert {len(distinct_boxes(boxes)) for boxes in np.asarray(drawn)} == {2, 5}  # One is too few; nine would not fit.
    given = np.sort(BOXES.reshape(7, 2, 3), axis=1).reshape(7, 6) / 4
    completed = jax.jit(jax.vmap(program.complete, (None, 0, None, None)))(params, keys, given, np.arange(7) < 2)
    assert {len(distinct_boxes(boxes, 2)) for boxes in np.asarray(completed)} == {5}


def test_known_boxes_are_kept_by_an_attempt_and_steer_the_others():
    network = network_of(AXES, Numerics())
    attempt, known = jax.jit(program_of(network, AXES, churn(4)).attempt), np.arange(7) < 2
    given = np.sort(BOXES.reshape(7, 2, 3), axis=1).reshape(7, 6) / 4
    (first, oddness), (second, _) = (
        attempt(awake(network), jax.random.PRNGKey(0), size * given, known, np.ones(3, np.float32)) for size in (1, 0.5)
    )
    np.testing.assert_array_equal(first[:2], given[:2])
    assert np.abs(first[2] - second[2]).max() > 1e-3 and oddness > 0


def test_given_boxes_take_the_nearest_free_tokens_and_spare_ones_last():
    guess = np.outer([0.9, 0.5, 0.1, 0.45], np.ones(6))
    given = np.outer([0.45, 0.4, 0, 0], np.ones(6))
    assert _nearest_tokens(given, jnp.asarray(guess), np.arange(4) < 3).tolist() == [1, 2, 0, 3]


def test_training_tells_each_copy_its_own_reach_or_none():
    keys = jax.random.split(jax.random.PRNGKey(0), 200)
    copy_keys = jax.vmap(lambda key: jax.vmap(jax.random.fold_in, (None, 0))(key, GROUP[0]))(keys)
    told = np.asarray(task_of(AXES, Numerics())._told_reach(BOXES.repeat(200, 0), GROUP.repeat(200, 0), copy_keys))
    np.testing.assert_array_equal(told[:, 3], told[:, 5])
    given = (told[:, 3] != UNKNOWN_REACH).all(axis=1)
    assert given.mean() == pytest.approx(AXES.reach_given, abs=0.08)
    np.testing.assert_allclose(told[given, 3].mean(axis=0), np.abs(BOXES[0, 3:6]).reshape(6, 3).max(axis=0), atol=0.01)


@pytest.mark.parametrize(("draft", "shares"), [((0.2, 0.4, 0.1), (0.5, 1, 0.25)), ((0.39, 0.4, 0.1), (1, 1, 0.25))])
def test_boxes_are_drawn_within_the_reach_of_a_draft(draft, shares):
    class Filling:
        """Untold, it draws a plate that is too short. Told, it draws a box of half the reach."""

        numerics = Numerics()

        def bind(self, params):
            return self

        def count_logits(self):
            return jnp.zeros(9)

        def __call__(self, boxes, step, group, reach):
            half = jnp.where(reach == UNKNOWN_REACH, jnp.array(draft), reach / 2)
            return jnp.broadcast_to(jnp.concatenate([-half, half], axis=-1), boxes.shape)

    config = dataclasses.replace(AXES, diffusion=DiffusionConfig(target="x0"))
    boxes = program_of(Filling(), config, churn(20)).draw({}, jax.random.PRNGKey(0))
    np.testing.assert_allclose(boxes[0, 3:], REACH * np.array(shares) / 2, atol=1e-5)
