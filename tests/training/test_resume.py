import signal

import pytest

from tests.training.runs import MICRO, finish, lines, losses, start, wait_for

pytestmark = pytest.mark.xdist_group("training")


@pytest.mark.parametrize(
    ("stage", "sizes"),
    [
        ("ldm", MICRO["ldm"] | {"steps": 12, "batch_size": 8}),  # The step that `test_devices` has compiled.
        *(pytest.param(stage, {"steps": 90}, marks=pytest.mark.slow) for stage in ("bbox", "ldm")),
    ],
)
def test_a_killed_run_leaves_the_losses_of_an_unbroken_one(stage, sizes, data, with_vaes, tmp_path):
    steps = sizes["steps"]
    # A line's mean spans a checkpoint, since 3 does not divide 4.
    changes = sizes | {"checkpoint_every": 4, "log_every": 3, "symmetries": 2}
    unbroken, broken = with_vaes(tmp_path / "unbroken"), with_vaes(tmp_path / "broken")
    finish(start(stage, data, unbroken, changes))

    doomed = start(stage, data, broken, changes)
    wait_for(lambda: len(lines(broken, stage)) >= 2 and any((broken / stage).glob("checkpoints/*/record.json")), doomed)
    doomed.kill()
    finish(doomed, status=-signal.SIGKILL)
    assert losses(broken, stage)[-1][0] < steps

    assert "going on from step" in finish(start(stage, data, broken, changes))
    assert losses(broken, stage) == losses(unbroken, stage)
    assert [step for step, _ in losses(broken, stage)] == list(range(3, steps + 1, 3))


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
def test_a_signal_saves_the_last_step(number, data, tmp_path):
    run = start("bbox", data, tmp_path, MICRO["bbox"] | {"steps": 10**6, "checkpoint_every": 10**6})
    wait_for(lambda: lines(tmp_path, "bbox"), run)
    run.send_signal(number)
    output = finish(run, status=128 + number)
    step = lines(tmp_path, "bbox")[-1]["step"]
    assert f"saved at step {step}" in output
    assert (tmp_path / "bbox" / "checkpoints" / f"{step:08d}" / "record.json").exists()
