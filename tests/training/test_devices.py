"""One global batch gives one result, however it is cut."""

import numpy as np
import pytest

from tests.training.runs import MICRO, finish, loopback_flags, losses, start, train_here

pytestmark = pytest.mark.xdist_group("training")
STEPS = {"steps": 12, "batch_size": 8, "learning_rate": 0.02, "warmup_steps": 0, "decay": "constant"}
WITHOUT_THE_AVERAGE = """
from brdf_jax import train
from brdf_jax.training import step
step.average_gradients = lambda sums, batch_size: {name: total / batch_size for name, total in sums.items()}
train.main()
"""


@pytest.fixture(scope="module")
def on_one_device(data, with_vaes, tmp_path_factory):
    found = {}

    def run(stage):
        if stage not in found:
            workdir = tmp_path_factory.mktemp(stage) / "work"
            train_here(stage, data, with_vaes(workdir) if stage == "ldm" else workdir, **STEPS)
            found[stage] = np.array(losses(workdir, stage))
        return found[stage]

    return run


def difference(workdir, stage, expected):
    return np.abs(np.array(losses(workdir, stage)) / expected - 1).max()


@pytest.mark.parametrize(
    "stage", ["ldm", *(pytest.param(stage, marks=pytest.mark.slow) for stage in ("vqvae_udf", "bbox"))]
)
def test_four_devices_agree_with_one(stage, data, with_vaes, on_one_device, tmp_path):
    workdir = with_vaes(tmp_path / "work") if stage == "ldm" else tmp_path
    output = finish(start(stage, data, workdir, MICRO[stage] | STEPS, JAX_NUM_CPU_DEVICES="4"))
    assert "on 4 CPU devices" in output
    assert difference(workdir, stage, on_one_device(stage)) < 1e-3


@pytest.mark.parametrize("stage", ["bbox", pytest.param("ldm", marks=pytest.mark.slow)])
def test_two_processes_agree_with_one(stage, data, with_vaes, on_one_device, tmp_path):
    workdir = with_vaes(tmp_path / "work")
    output = finish(*[start(stage, data, workdir, MICRO[stage] | STEPS, *flags) for flags in loopback_flags(2)])
    assert output.count("on 2 CPU devices") == 1
    assert difference(workdir, stage, on_one_device(stage)) < 1e-3


def test_without_the_gradient_average_they_disagree(data, on_one_device, tmp_path):
    program = ("-c", WITHOUT_THE_AVERAGE)
    finish(start("bbox", data, tmp_path, MICRO["bbox"] | STEPS, program=program, JAX_NUM_CPU_DEVICES="4"))
    assert difference(tmp_path, "bbox", on_one_device("bbox")) > 1e-2


def test_a_run_resumes_on_other_devices_with_accumulation_and_remat(data, on_one_device, tmp_path):
    finish(start("bbox", data, tmp_path, MICRO["bbox"] | STEPS | {"steps": 5}, JAX_NUM_CPU_DEVICES="4"))
    train_here("bbox", data, tmp_path, **STEPS, accumulate=2, remat=True)
    assert difference(tmp_path, "bbox", on_one_device("bbox")) < 1e-3
