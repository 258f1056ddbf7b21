"""The starter model as a user meets it.

python -m tests.benchmarks.starter samples DIR [PICTURE]    sums up a folder that `sample` wrote; draws its first 24
python -m tests.benchmarks.starter sheet DIR PICTURE [N]    the first N meshes above their solids; needs step,npz
python -m tests.benchmarks.starter wait [N [REVISION]]      the first STEP file, N more and the memory, uncached,
                                                            beside a git revision or a folder that holds another copy
python -m tests.benchmarks.starter memory [N [FORMATS]]     peak memory of drawing N and ten times as many
"""

import collections
import compileall
import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import brdf_jax
from brdf_jax.fields.part import joined
from brdf_jax.gallery.picture import render
from brdf_jax.gallery.png import save_png
from brdf_jax.mct.postprocess.pipeline import postprocess
from brdf_jax.mct.seams import without_seams
from tests.benchmarks.sheets import contact_sheet

SHOWN, COLUMNS, TILE = 24, 8, 160
SHEET_COLUMNS = 12
TICK = 1.0
ROOT = Path(__file__).parents[2]


def samples(folder, picture=None):
    lines = [json.loads(line) for line in Path(folder, "report.jsonl").read_text().splitlines()]
    surfaces = [line.get("surfaces", {}) for line in lines]
    print(f"{len(lines)} samples: {dict(collections.Counter(line.get('rung', 'failed') for line in lines))}")
    print(f"sound {np.mean([line.get('sound', False) for line in lines]):.1%}")
    print(f"median faces {np.median([sum(kinds.values()) for kinds in surfaces])}")
    print(f"with 15 faces or more {np.mean([sum(kinds.values()) >= 15 for kinds in surfaces]):.1%}")
    print(f"with a cylinder {np.mean(['cylinder' in kinds for kinds in surfaces]):.1%}")
    print(f"in one body {np.mean([line.get('bodies') == 1 for line in lines]):.1%}")
    if picture:
        parts = [without_seams(joined(brdf_jax.read(Path(folder, f"{k:04d}.step")))) for k in range(SHOWN)]
        tiles = [render(part.points, part.triangles, part.labels, TILE) for part in parts]
        save_png(contact_sheet(tiles, COLUMNS), picture)


def sheet(folder, picture, count=48):
    lines = [json.loads(line) for line in Path(folder, "report.jsonl").read_text().splitlines()][: int(count)]
    tiles, captions = [], []
    for line in lines:
        stem, shown = Path(folder, line["source"]), []
        if line["status"] == "ok":
            field = brdf_jax.Field.load(stem.with_suffix(".npz"))
            solid = without_seams(joined(brdf_jax.read(stem.with_suffix(".step"))))
            shown = [postprocess(brdf_jax.extract(field), field), solid]
        views = [render(each.points, each.triangles, each.labels, TILE) for each in shown]
        tiles.append(np.vstack(views) if views else np.full((2 * TILE, TILE, 3), 255, np.uint8))
        captions.append(f"{line['source']} {'sound' if line.get('sound') else 'flawed' if shown else 'failed'}")
    save_png(contact_sheet(tiles, SHEET_COLUMNS, captions), picture)


def run(count, *flags, root=ROOT, **environment):
    """The seconds at which each STEP file was written, and the peak megabytes, of the copy in `root`."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "brdf_jax.sample", f"--num={count}", f"--out={out}", *flags]
        began, peak = time.time(), 0.0
        process = subprocess.Popen(command, cwd=root, env=os.environ | {"PYTHONPATH": str(root)} | environment)
        while process.poll() is None:
            peak = max(peak, megabytes(psutil.Process(process.pid)))
            time.sleep(TICK)
        assert process.returncode == 0
        return sorted(path.stat().st_mtime - began for path in Path(out).glob("*.step")), peak


def wait(count=40, revision="5eaaa48"):
    figures = []
    with tempfile.TemporaryDirectory() as other:
        if Path(revision).is_dir():
            other = Path(revision).resolve()
        else:
            archive = subprocess.run(
                ["git", "archive", revision, "brdf_jax"], cwd=ROOT, capture_output=True, check=True
            )
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(other, filter="data")
        for name, root in ((revision, other), ("this copy", ROOT)):
            compileall.compile_dir(Path(root, "brdf_jax"), quiet=1)  # As installing it would.
            [first], _ = run(1, root=root, JAX_ENABLE_COMPILATION_CACHE="false")
            times, peak = run(1 + int(count), root=root, JAX_ENABLE_COMPILATION_CACHE="false")
            figures.append([first, times[0], (times[-1] - times[0]) / int(count), peak])
            text = "{}: alone after {:.1f} s; the first of many after {:.1f} s, then {:.2f} s each; {:.0f} MB"
            print(text.format(name, *figures[-1]), flush=True)
    print("ratios: alone {:.2f}, first {:.2f}, each further {:.2f}, memory {:.2f}".format(*np.divide(*figures[::-1])))


def megabytes(process):
    """With its workers, and shared pages counted once."""
    total = 0
    for each in (process, *process.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += each.memory_full_info().pss
    return total / 1e6


def memory(count=50, formats="step"):
    peaks = {number: run(number, f"--formats={formats}")[1] for number in (int(count), 10 * int(count))}
    (few, low), (many, high) = peaks.items()
    print(f"{low:.0f} MB for {few}, {high:.0f} MB for {many}: {high / low:.2f}×")


if __name__ == "__main__":
    {"samples": samples, "sheet": sheet, "wait": wait, "memory": memory}[sys.argv[1]](*sys.argv[2:])
