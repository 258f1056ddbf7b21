import dataclasses

import jax
import numpy as np
import pytest

from brdf_jax.configs.presets import preset
from brdf_jax.configs.schema import BoxConfig
from brdf_jax.generation.programs import BoxProgram, Steps
from brdf_jax.generation.suppression import distinct_boxes
from brdf_jax.models.kernels import Numerics
from brdf_jax.models.networks import network_of
from brdf_jax.training.tasks import task_of
from tests.models.weights import awake

pytestmark = pytest.mark.xdist_group("boxes")
AXES = dataclasses.replace(
    preset("bbox", "starter"), model=BoxConfig(8, 16, 1, 2, 1, "axes", counts=9), max_faces=7, sample_tokens=7
)
BOXES = np.random.default_rng(0).standard_normal((1, 7, 6), np.float32)
GROUP = np.array([[0, 0, 0, 1, 1, 1, -1]])
STEP = np.array([[300, 300, 300, 700, 700, 700, 5]])


@pytest.fixture(scope="module")
def predict():
    network = network_of(AXES, Numerics())
    call = jax.jit(lambda *inputs: network.bind(awake(network))(*inputs))
    return lambda boxes, step=STEP, group=GROUP: np.asarray(call(boxes, step, group))


@pytest.mark.parametrize("config", [preset("bbox", "tiny"), AXES], ids=["transformer", "axes"])
def test_reordering_boxes_reorders_the_output(config):
    network, order = network_of(config, Numerics()), [3, 0, 6, 4, 1, 5, 2]
    predict = jax.jit(lambda boxes: network.bind(awake(network))(boxes, np.array([700])))
    assert np.ptp(predict(BOXES), axis=1).min() > 0.01
    np.testing.assert_allclose(predict(BOXES[:, order]), np.asarray(predict(BOXES))[:, order], atol=1e-4)


def test_swapping_axes_swaps_the_output(predict):
    swap = [1, 0, 2, 4, 3, 5]
    assert np.abs(predict(BOXES)[..., swap] - predict(BOXES)).max() > 0.01
    np.testing.assert_allclose(predict(BOXES[..., swap]), predict(BOXES)[..., swap], atol=1e-4)


def test_a_box_reaches_its_own_group_and_no_other(predict):
    changed = BOXES.copy()
    changed[0, 3] *= 0.5
    assert (np.abs(predict(changed) - predict(BOXES)).max(axis=-1) > 1e-5).tolist() == (GROUP == 1).tolist()


def test_the_count_that_is_learned_is_that_of_one_copy():
    task, share = task_of(AXES, Numerics()), {"boxes": BOXES, "group": GROUP}
    keys = jax.random.split(jax.random.PRNGKey(0), 1)
    gradient = jax.jit(jax.grad(lambda params: task.losses(params, share, keys).terms["loss"].sum()))
    assert np.flatnonzero(gradient(task.network.initial(0))["counts"] < 0).tolist() == [2]


def test_a_drawn_part_has_a_likely_count_and_a_completed_one_more_than_it_was_given():
    network = network_of(AXES, Numerics())
    params = network.initial(0) | {"counts": np.where(np.isin(np.arange(1, 10), [2, 5, 9]), 10, 0).astype(np.float32)}
    program, keys = BoxProgram(network, AXES, Steps("dpm", 30)), jax.random.split(jax.random.PRNGKey(0), 20)
    drawn = jax.jit(jax.vmap(program.draw, (None, 0)))(params, keys)
    assert {len(distinct_boxes(boxes)) for boxes in np.asarray(drawn)} == {2, 5}  # Nine would not fit the tokens.
    given = np.sort(BOXES.reshape(7, 2, 3), axis=1).reshape(7, 6) / 4
    completed = jax.jit(jax.vmap(program.complete, (None, 0, None, None)))(params, keys, given, np.arange(7) < 2)
    assert {len(distinct_boxes(boxes, 2)) for boxes in np.asarray(completed)} == {5}
