"""Draws solids from a model.

Usage: python -m brdf_jax.sample [--model=DIR] --num=N [--seed=S] [--boxes=FILE [--complete]] --out=DIR

Solid k becomes DIR/<k>.<format>, from 0000, and a line in DIR/report.jsonl. It depends on the seed and k alone.
"""

import dataclasses
from collections.abc import Sequence

from absl import flags

from brdf_jax.conversion.options import OutputOptions, define_output_flags
from brdf_jax.runtime import cli, cluster, compile_cache
from brdf_jax.runtime.errors import BrdfError

FLAGS = flags.FlagValues()
flags.DEFINE_string("model", None, "A folder that `export` wrote; by default, the starter model.", flag_values=FLAGS)
flags.DEFINE_integer("num", 1, "How many solids to draw.", lower_bound=1, flag_values=FLAGS)
flags.DEFINE_integer("seed", 0, "Another seed gives other solids.", flag_values=FLAGS)
flags.DEFINE_string(
    "boxes",
    None,
    "Face boxes to draw from: a CAD file, a JSON list of [x0, y0, z0, x1, y1, z1] in grid coordinates, "
    "or a split of shards as DIR:test, whose parts are taken in turn.",
    flag_values=FLAGS,
)
flags.DEFINE_boolean("complete", False, "--boxes are only some of the faces; draw the others.", flag_values=FLAGS)
flags.DEFINE_enum(
    "sampler",
    "auto",
    ["auto", "paper", "fast"],
    "paper is DDPM 1,000 for boxes and DDIM 200 for latents; fast is DPM-Solver++ with far fewer steps. "
    "auto is fast for a starter-size model and paper for any other.",
    flag_values=FLAGS,
)
flags.DEFINE_integer("box_steps", None, "Another number of steps for boxes.", flag_values=FLAGS)
flags.DEFINE_integer("latent_steps", None, "Another number of steps for latents.", flag_values=FLAGS)
flags.DEFINE_integer(
    "batch_size", None, "Solids that each accelerator draws at once; 16 by default.", flag_values=FLAGS
)
flags.DEFINE_float("scale", 50.0, "Millimetres in a grid unit, unless --boxes names a part.", flag_values=FLAGS)
flags.DEFINE_boolean("resume", False, "Keep the solids that the same command has written.", flag_values=FLAGS)
define_output_flags(FLAGS)
cluster.define_flags(FLAGS)

_DECISIVE = (
    "seed",
    "complete",
    "sampler",
    "box_steps",
    "latent_steps",
    "scale",
    "formats",
    "postprocess",
    "sharpen",
    "plain",
)
"""The flags that, with the model and the boxes, decide what solid k's files hold."""


def _sample(arguments: list[str]) -> int:
    cli.refuse_arguments(arguments)
    options = dataclasses.replace(OutputOptions.from_flags(FLAGS), warn=False)
    if FLAGS.resume and (FLAGS.distributed or FLAGS.coordinator or options.page):
        raise BrdfError("--resume works on one host, and writes no --page; leave one of them out.")
    cluster.join(FLAGS)
    compile_cache.enable()

    from brdf_jax.generation import store
    from brdf_jax.generation.codec import Codec
    from brdf_jax.generation.hosts import own_indices, write_own_share
    from brdf_jax.generation.pipeline import Pipeline, Sampling
    from brdf_jax.generation.prompts import prompts_from
    from brdf_jax.generation.resuming import draw_the_rest, name_request

    prompts = None if FLAGS.boxes is None else prompts_from(FLAGS.boxes)
    stages = store.load(FLAGS.model)
    pipeline = Pipeline(
        stages, Codec(stages), Sampling(FLAGS.sampler, FLAGS.box_steps, FLAGS.latent_steps, FLAGS.batch_size)
    )
    request = name_request(stages, prompts and prompts(0), {name: FLAGS[name].value for name in _DECISIVE})

    def details(index: int) -> dict[str, object]:
        return {"seed": FLAGS.seed, "request": request} | ({"boxes": prompts(index).source} if prompts else {})

    def draw(indices: Sequence[int]) -> int:
        fields = pipeline.fields(FLAGS.seed, indices, prompts, FLAGS.complete, FLAGS.scale)
        items = ((f"{k:04d}", f"{k:04d}", field, details(k)) for k, field in zip(indices, fields, strict=True))
        return write_own_share(items, options, len(indices))

    return draw_the_rest(options.out, request, FLAGS.num, draw) if FLAGS.resume else draw(own_indices(FLAGS.num))


def main(argv: Sequence[str] | None = None) -> None:
    cli.run(_sample, FLAGS, __doc__, argv)


if __name__ == "__main__":
    main()
