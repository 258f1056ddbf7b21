"""How well and how fast `rebuild` recovers solids.

    python -m tests.benchmarks.solids exact [FOLDER] [--every=N]
    python -m tests.benchmarks.solids speed [FOLDER] [--every=N]
    python -m tests.benchmarks.solids noise [FOLDER] [--every=N] [--cells=0.1]
    python -m tests.benchmarks.solids hostile [--every=N]

FOLDER holds STEP files. Without it, the parts are those of tests/reconstruction/parts.py, each at a random angle.
"""

import argparse
import collections
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from skimage.measure import marching_cubes
from tqdm import trange

from brdf_jax import encode, rebuild
from brdf_jax.cad.tessellation import count_faces, tessellate
from brdf_jax.cad.tidiness import is_analytic
from brdf_jax.fields.frame import is_thick
from tests.mct.support.real import real_solids
from tests.reconstruction import checking, parts, spoiling

EXACT, CELL = 1e-3, 1.2 / 63
"""As shares of the part's size."""


def originals(options):
    if options.folder:
        yield from real_solids(options.folder, options.every)
        return
    for name in list(parts.PARTS)[:: options.every]:
        part = tessellate(shape := parts.make(name))
        yield name, shape, part, is_thick(part)


def most_faces(shape, part):
    """The original's own, not the `part`'s, whose closed faces are cut in two. Only a closed spline comes back so."""
    return count_faces(shape) if is_analytic(shape) else part.num_faces


def soundness(solid):
    with tempfile.TemporaryDirectory() as scratch:
        again = checking.read_back(solid, Path(scratch))
        same = checking.kinds_without_opencascade(Path(scratch, "solid.step")) == solid.surfaces
    return {"valid": checking.is_valid(again), "second reader agrees": same}, again


def exact(options):
    for name, shape, part, thick in originals(options):
        solid = rebuild(encode(part))
        few = solid.num_faces <= 2 * part.num_faces
        error = checking.deviation(part, solid) if few else np.inf
        plain = "spline" not in solid.surfaces or not is_analytic(shape)
        same = error <= EXACT and solid.num_faces <= most_faces(shape, part) and plain
        yield name, thick, solid, soundness(solid)[0] | {"compact": error <= CELL, "exact": same}


def noise(options):
    for seed, (name, shape, part, thick) in enumerate(originals(options)):
        if thick:
            solid = rebuild(spoiling.noisy(encode(part), options.cells, seed))
            row, again = soundness(solid)
            few = solid.num_faces <= most_faces(shape, part)
            yield name, False, solid, row | {"analytic": is_analytic(again) and few}


def hostile(options):
    longest = 0.0
    for seed in trange(0, 200, options.every, disable=None):
        field, start = spoiling.hostile(seed), time.perf_counter()
        solid, seconds = rebuild(field), time.perf_counter() - start
        longest = max(longest, seconds)
        with tempfile.TemporaryDirectory() as scratch:
            valid = checking.is_valid(checking.read_back(solid, Path(scratch)))
        yield f"seed {seed}", False, solid, {"valid": valid, "within 60 s": seconds < 60}
    print(f"The slowest took {longest:.1f} s.")


def timed(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def speed(options):
    rebuild(checking.example("ball")[2])  # Starts the worker.
    seconds, baselines, memory, process = [], [], 0, psutil.Process()
    for _, _, part, _ in originals(options):
        field = encode(part)
        seconds.append(timed(rebuild, field))
        memory = max(memory, sum(each.memory_info().rss for each in (process, *process.children())))
        if field.sdf.min() < 0:
            baselines.append(np.median([timed(marching_cubes, field.sdf, 0) for _ in range(3)]))
    median, late, baseline = *np.quantile(seconds, [0.5, 0.95]), np.median(baselines)
    print(f"{len(seconds)} parts. Median {median:.2f} s: {median / baseline:.0f}× marching cubes ({baseline:.4f} s).")
    print(f"95th percentile {late:.2f} s: {late / median:.1f}× the median. With the worker, {memory / 1e9:.2f} GB.")
    return ()


def main():
    modes = {mode.__name__: mode for mode in (exact, speed, noise, hostile)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=modes)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--every", type=int, default=1, help="take every Nth")
    parser.add_argument("--cells", type=float, default=0.1, help="the RMS of the noise")
    options, groups = parser.parse_args(), collections.defaultdict(list)
    for name, thick, solid, row in modes[options.mode](options):
        for group in ("all", "thick")[: 1 + thick]:
            groups[group].append((solid.rung, solid.strategy, row))
        if not all(row.values()):
            print(f"{name} fails {', '.join(key for key, good in row.items() if not good)}: {solid}", flush=True)
    for group, results in groups.items():
        rungs, strategies, rows = zip(*results, strict=True)
        shares = ", ".join(f"{key} {np.mean([row[key] for row in rows]):.0%}" for key in rows[0])
        print(f"{group} ({len(rows)}): {shares}; {dict(collections.Counter(rungs))}")
        print(f"  won by {dict(collections.Counter(strategies).most_common())}")


if __name__ == "__main__":
    main()
