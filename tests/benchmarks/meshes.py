"""Reading meshes, with all checks and repairs, against trimesh's loading; and what becomes of seeded faults.

    python -m tests.benchmarks.meshes speed FOLDER
    python -m tests.benchmarks.meshes growth
    python -m tests.benchmarks.meshes faults [CASES [PARTS]]

Times are CPU seconds in one process.
"""

import collections
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import trimesh

from brdf_jax.cad.reading import read_each
from tests.cad.repair import test_properties
from tests.cad.soups import ball, binary_stl


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def times(path):
    """Ours, and trimesh's to load the file and find its bodies."""
    return seconds(read_each, str(path), path.name), seconds(lambda: trimesh.load_mesh(path).split(repair=False))


def speed(folder):
    paths = sorted(path for path in Path(folder).rglob("*") if path.suffix.lower() == ".stl")
    times(paths[0])  # Imports.
    ours, theirs = np.array([times(path) for path in paths]).T
    print(f"{len(paths)} files: median {np.median(ours / theirs):.1f} times trimesh's time; longest {ours.max():.2f} s")


def growth():
    with tempfile.TemporaryDirectory() as folder:
        for segments in (32, 200, 632):
            (path := Path(folder, "ball.stl")).write_bytes(binary_stl(soup := ball(segments=segments)))
            ours, theirs = times(path)
            print(f"{len(soup):,} triangles: {ours:.2f} s, {ours / theirs:.1f} times trimesh's time")


def faults(cases="600", parts="24"):
    test_properties.PARTS, outcomes = int(parts), collections.Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(cases)):
            try:
                outcomes[test_properties.outcome(Path(folder), seed, test_properties.together(seed))] += 1
            except AssertionError as error:
                outcomes["wrong"] += 1
                print(error)
    print(dict(outcomes))


if __name__ == "__main__":
    {"speed": speed, "growth": growth, "faults": faults}[sys.argv[1]](*sys.argv[2:])
