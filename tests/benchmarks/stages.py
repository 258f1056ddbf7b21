"""Where a generator loses quality: the share of sound solids after each of its stages.

python -m tests.benchmarks.stages SHARDS [--num=40] [--model=DIR] [--rows=encoded,decoded,boxes,completed]

The parts are the first of the test split. `completed` draws from half of each one's boxes, and also counts the results
that have every given box as a face of their faceted B-Rep, to within a cell and a half.
"""

import argparse

import numpy as np

import brdf_jax
from brdf_jax.data.shards import ShardReader
from brdf_jax.generation.completion import boxes_are_faces
from brdf_jax.runtime import compile_cache


def main(arguments):
    compile_cache.enable()
    model, test = brdf_jax.Model.load(arguments.model), ShardReader(arguments.shards, "test")

    def completed(field, seed):
        given = np.random.default_rng(seed).permutation(field.boxes)[: field.num_faces // 2]
        return next(model.sample(seed=seed, boxes=given, complete=True))

    rows = {
        "encoded": lambda field, _: field,
        "decoded": lambda field, _: model.reconstruct(field),
        "boxes": lambda field, seed: next(model.sample(seed=seed, boxes=field.boxes)),
        "completed": completed,
    }
    for name in arguments.rows.split(","):
        grades = []
        for index in range(arguments.num):
            field = rows[name](part := test[index].field(), index)
            solid = brdf_jax.rebuild(field)
            grades.append({"tidy": not solid.untidiness, "faithful": solid.faithful, "sound": solid.sound})
            if name == "completed":
                kept = boxes_are_faces(field)[: part.num_faces // 2].all()
                grades[-1] |= {"given boxes are faces": kept, "both": kept and solid.sound}
        print(
            f"{name}:",
            ", ".join(f"{key} {np.mean([each[key] for each in grades]):.0%}" for key in grades[0]),
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shards")
    parser.add_argument("--num", type=int, default=40)
    parser.add_argument("--model")
    parser.add_argument("--rows", default="encoded,decoded,boxes,completed")
    main(parser.parse_args())
