"""The starter model as a user meets it.

python -m tests.benchmarks.starter samples DIR [PICTURE]    sums up a folder that `sample` wrote; draws its first 24
python -m tests.benchmarks.starter completion SHARDS [N]    8 seeds on half the boxes of each of N test parts
python -m tests.benchmarks.starter wait [N]                 seconds to the first STEP file and to N more, uncached
python -m tests.benchmarks.starter memory [N [FORMATS]]     peak memory of drawing N and ten times as many
"""

import collections
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import brdf_jax
from brdf_jax.cad.grading import grade, read_back
from brdf_jax.data.shards import ShardReader
from brdf_jax.gallery.picture import render
from brdf_jax.gallery.sheet import contact_sheet, save_png
from brdf_jax.mct.seams import without_seams
from brdf_jax.metrics.canonical import Form
from brdf_jax.metrics.loading.files import joined

SHOWN, COLUMNS, TILE = 24, 8, 160
SEEDS = 8
TICK = 1.0


def samples(folder, picture=None):
    lines = [json.loads(line) for line in Path(folder, "report.jsonl").read_text().splitlines()]
    surfaces = [line.get("surfaces", {}) for line in lines]
    print(f"{len(lines)} samples: {dict(collections.Counter(line.get('rung', 'failed') for line in lines))}")
    print(f"median faces {np.median([sum(kinds.values()) for kinds in surfaces])}")
    print(f"with a cylinder {np.mean(['cylinder' in kinds for kinds in surfaces]):.1%}")
    print(f"in one body {np.mean([line.get('bodies') == 1 for line in lines]):.1%}")
    if picture:
        parts = [without_seams(joined(brdf_jax.read(Path(folder, f"{k:04d}.step")))) for k in range(SHOWN)]
        tiles = [render(part.points, part.triangles, part.labels, TILE) for part in parts]
        save_png(contact_sheet(tiles, COLUMNS), picture)


def completion(shards, count=5):
    model, test, random = brdf_jax.Model.load(), ShardReader(shards, "test"), np.random.default_rng(0)
    for index in range(int(count)):
        boxes = test[index].boxes
        given = random.permutation(boxes)[: len(boxes) // 2]
        fields = [field for seed in range(SEEDS) for field in model.sample(seed=seed, boxes=given, complete=True)]
        assert all(np.array_equal(field.boxes[: len(given)], given) for field in fields)
        solids = [brdf_jax.rebuild(field) for field in fields]
        grades = [grade(read_back(solid)) for solid in solids]
        different = len({Form.of(solid.tessellate()).digest for solid in solids})
        counts = ", ".join(f"{sum(each[key] for each in grades)} {key}" for key in ("valid", "analytic"))
        print(f"{len(given)} of {len(boxes)} boxes: {different} different, {counts}", flush=True)


def start(out, count, *flags, **environment):
    command = [sys.executable, "-m", "brdf_jax.sample", f"--num={count}", f"--out={out}", *flags]
    return subprocess.Popen(command, env=os.environ | environment)


def wait(count=40):
    for number in (1, 1 + int(count)):
        with tempfile.TemporaryDirectory() as scratch:
            began = time.time()
            assert start(scratch, number, JAX_ENABLE_COMPILATION_CACHE="false").wait() == 0
            times = sorted(path.stat().st_mtime - began for path in Path(scratch).glob("*.step"))
        further = f", then {(times[-1] - times[0]) / (number - 1):.1f} s each" if number > 1 else ""
        print(f"--num={number}: the first after {times[0]:.0f} s{further}", flush=True)


def megabytes(process):
    """With its workers, and shared pages counted once."""
    total = 0
    for each in (process, *process.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += each.memory_full_info().pss
    return total / 1e6


def memory(count=50, formats="step"):
    peaks = collections.defaultdict(float)
    for number in (int(count), 10 * int(count)):
        with tempfile.TemporaryDirectory() as scratch:
            process = start(scratch, number, f"--formats={formats}")
            while process.poll() is None:
                peaks[number] = max(peaks[number], megabytes(psutil.Process(process.pid)))
                time.sleep(TICK)
            assert process.returncode == 0
    (few, low), (many, high) = peaks.items()
    print(f"{low:.0f} MB for {few}, {high:.0f} MB for {many}: {high / low:.2f}×")


if __name__ == "__main__":
    {"samples": samples, "completion": completion, "wait": wait, "memory": memory}[sys.argv[1]](*sys.argv[2:])
