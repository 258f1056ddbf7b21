"""Inputs for builds, and ways to look at what they made."""

import hashlib
import json
import os
import signal
import time

import numpy as np

from brdf_jax.data.shards import SPLITS, ShardReader
from brdf_jax.runtime.errors import BrdfError
from data_prep import pipeline
from data_prep.options import Options, Recipe
from data_prep.tasks import Outcome, prepare
from tests.cad.parts import box_obj

SMALL = Recipe(resolution=16)


class InProcess:
    """A runner with no worker to start, which finishes its tasks last to first."""

    scratch = None

    def __init__(self, options):
        self.recipe, self.done = options.recipe, []

    def run(self, tasks, staging):
        for task in reversed(list(tasks)):
            try:
                staging.put(task.ticket, prepare(task, self.recipe))
            except BrdfError as error:
                staging.put(task.ticket, Outcome.of_error(task.source, error))
            self.done.append(task.source.rpartition("/")[2])
            yield task

    def close(self):
        pass


def build(paths, out, recipe=SMALL, **settings):
    """The summary, and the names of the inputs that were read."""
    runner = InProcess(options := Options(recipe, **settings))
    return pipeline.build(paths, out, options, runner), sorted(runner.done)


def write_boxes(folder, numbers, name="{:02d}.obj"):
    folder.mkdir(parents=True, exist_ok=True)
    for n in numbers:
        (folder / name.format(n)).write_text(box_obj((100, 10 + 10 * (n % 8), 10 + 10 * (n // 8))))
    return folder


def report(out):
    return [json.loads(line) for line in (out / "report.jsonl").read_text().splitlines()]


def by_name(out):
    return {line["source"].rpartition("/")[2]: line for line in report(out)}


def records(out):
    """Each record's split, file name and a digest of its grids, in order."""
    return [
        (split, record.source.rpartition("/")[2], hashlib.sha256(record.field().udf.tobytes()).hexdigest())
        for split in SPLITS
        for record in ShardReader(out, split)
    ]


def misbehave(task, recipe):
    """`prepare`, but a file's name can make it act as OpenCascade does on its worst files."""
    match task.source.rpartition("-")[2]:
        case "segfault.obj" | "procedural:9:0":
            os.kill(os.getpid(), signal.SIGSEGV)
        case "hang.obj":
            time.sleep(600)
        case "greedy.obj":
            _held = np.ones(10**9 // 8)
            time.sleep(600)
    return prepare(task, recipe)
