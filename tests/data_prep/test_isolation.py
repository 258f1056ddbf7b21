"""Real worker processes, which crash, hang and are killed."""

import os
import signal
import subprocess
import sys
import time

from data_prep import pipeline
from data_prep.options import Options
from data_prep.runners.local import LocalRunner
from tests.data_prep.builds import SMALL, build, by_name, misbehave, records, report, write_boxes


def test_a_procedural_part_that_crashes_the_kernel_is_replaced(tmp_path):
    options = Options(SMALL, procedural=1, seed=9, workers=1)
    summary = pipeline.build([], tmp_path, options, LocalRunner(options, misbehave))
    assert [(line["status"], line.get("filter")) for line in report(tmp_path)] == [("skipped", "kernel"), ("ok", None)]
    assert summary.exit_status == 0


def test_a_crash_a_hang_and_a_greedy_file_each_cost_one_line(tmp_path):
    inputs = write_boxes(tmp_path / "in", range(4))
    build([inputs], tmp_path / "expected")
    for n, fault in enumerate(("segfault", "hang", "greedy")):
        write_boxes(inputs, [10 + n], f"{n:02d}a-{fault}.obj")
    options = Options(SMALL, workers=2, timeout=10, memory=1)
    pipeline.build([inputs], tmp_path / "out", options, LocalRunner(options, misbehave))
    lines = by_name(tmp_path / "out")
    assert "crashed its worker (Segmentation fault" in lines["00a-segfault.obj"]["reason"]
    assert "raise --timeout" in lines["01a-hang.obj"]["reason"]
    assert "raise --memory" in lines["02a-greedy.obj"]["reason"]
    assert records(tmp_path / "out") == records(tmp_path / "expected")

    assert build([inputs], tmp_path / "out", timeout=10, memory=1)[1] == ["00a-segfault.obj"]
    assert build([inputs], tmp_path / "out", timeout=20)[1] == ["01a-hang.obj", "02a-greedy.obj"]


def test_after_kill_9_the_same_command_ends_with_the_same_records(tmp_path):
    inputs, out = write_boxes(tmp_path / "in", range(72)), tmp_path / "out"
    command = [
        sys.executable,
        "-m",
        "data_prep.build",
        inputs,
        f"--out={out}",
        "--resolution=32",
        "--shard_size=5",
        "--workers=1",
    ]
    with subprocess.Popen(command, start_new_session=True) as process:
        while not (out / "shards.json").exists():
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert 5 <= len(records(out)) < 72
    again = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "done by an earlier run" in again.stderr
    build([inputs], tmp_path / "whole", type(SMALL)(resolution=32), shard_size=5)
    assert (out / "shards.json").read_text() == (tmp_path / "whole/shards.json").read_text()
    assert report(out) == report(tmp_path / "whole")
    assert not list(out.rglob(".*"))
