"""Quality and time against the samplers' steps, beside what training parts score.

    python -m tests.benchmarks.samplers SHARDS [--num=200] [--sets=3] [--model=DIR] [--steps=25+4,50+8]

COV and MMD are against the whole test split: the mean and deviation over sets that share no sample, since subsets of
one set would understate the spread. Seconds are CPU seconds from noise to decoded grids, once compiled. `familiar` is
the share whose boxes lie as some other training part's do, whatever their sizes: one misplaced box is enough to miss.
"""

import argparse
import time

import numpy as np
from skimage.measure import marching_cubes

from brdf_jax.data.shards import ShardReader
from brdf_jax.data.symmetry import CUBE
from brdf_jax.generation import store
from brdf_jax.generation.codec import Codec
from brdf_jax.generation.pipeline import Pipeline, Sampling
from brdf_jax.geometry.sampling import sample_surface
from brdf_jax.metrics import clouds
from brdf_jax.metrics.generation import distribution
from brdf_jax.metrics.generation.protocol import Protocol
from brdf_jax.runtime import compile_cache

SAME = 0.02


def cloud_of(sdf):
    points, triangles, *_ = marching_cubes(np.pad(sdf, 1, constant_values=0.1), 0)
    return clouds.normalise(sample_surface(points, triangles, Protocol.points, clouds.random_for(points, 0)))


def arrangement(boxes):
    """The boxes with each coordinate replaced by its rank on its axis, so that sizes do not matter."""
    ranks = np.zeros(boxes.shape, int)
    for axis in range(3):
        values = np.sort(boxes[:, axis::3], axis=None)
        ranks[:, axis::3] = np.searchsorted(values[:-1][np.diff(values) > SAME], boxes[:, axis::3])
    return tuple(sorted(map(tuple, ranks.tolist())))


def scores(parts, sets, references, known):
    parts = [
        (cloud_of(sdf), any(arrangement(turn.move_boxes(boxes)) in known for turn in CUBE)) for sdf, boxes in parts
    ]
    draws = [(members, np.arange(len(references))) for members in np.split(np.arange(len(parts)), sets)]
    found = distribution.measure(np.stack([cloud for cloud, _ in parts]), references, draws)
    spreads = (f"{key.upper()} {np.mean(found[key]):.2f} ± {np.std(found[key], ddof=1):.2f}" for key in ("cov", "mmd"))
    return f"{', '.join(spreads)}, familiar {np.mean([familiar for _, familiar in parts]):.0%}"


def timed(fields, seconds):
    start = time.process_time()
    for field in fields:
        seconds.append(time.process_time() - start)
        yield field.sdf, field.boxes
        start = time.process_time()


def main(arguments):
    compile_cache.enable()
    train, test = (ShardReader(arguments.shards, split) for split in ("train", "test"))
    references = np.stack([cloud_of(test[k].sdf()) for k in range(len(test))])
    sets, total = arguments.sets, arguments.sets * arguments.num
    chosen = np.random.default_rng(0).choice(len(train), total, replace=False).tolist()
    known = {arrangement(train[k].boxes) for k in range(len(train)) if k not in chosen}
    parts = ((train[k].sdf(), train[k].boxes) for k in chosen)
    print("training parts:", scores(parts, sets, references, known), flush=True)

    stages, medians = store.load(arguments.model), {}
    rows = {name: Sampling("fast", *map(int, name.split("+"))) for name in arguments.steps.split(",") if name}
    for name, sampling in (rows | {"fast": Sampling("fast"), "paper": Sampling("paper")}).items():
        fields, seconds = Pipeline(stages, Codec(stages), sampling).fields(0, range(total), None, False, 1), []
        text, medians[name] = scores(timed(fields, seconds), sets, references, known), np.median(seconds)
        print(f"{name}: {text}, {medians[name]:.2f} s", flush=True)
    print(", ".join(f"{name} {medians['paper'] / seconds:.1f}×" for name, seconds in medians.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shards")
    parser.add_argument("--num", type=int, default=200)
    parser.add_argument("--sets", type=int, default=3)
    parser.add_argument("--model")
    parser.add_argument("--steps", default="25+4,50+8")
    main(parser.parse_args())
