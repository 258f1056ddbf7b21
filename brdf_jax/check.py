"""Checks this machine in a few minutes, before a long run. Its output is what a bug report needs.

Usage: python -m brdf_jax.check [--size=SIZE] [--data=DIR] [--workdir=DIR] [--config.KEY=VALUE]

It lists versions and devices, writes to the workdir and builds a STEP solid. Then it compares each stage's gradient
with the CPU's, and measures its memory and speed at the real batch, and the data's rate. Each --config.KEY applies
to every stage, as in `train`. The exit status is 1 if a check fails.
"""

import sys
from collections.abc import Sequence

from absl import flags

from brdf_jax.configs import keys
from brdf_jax.configs.presets import check_names, preset
from brdf_jax.runtime import allocator, cli, cluster, compile_cache, xla_flags

FLAGS = flags.FlagValues()
flags.DEFINE_string("size", None, "By default paper on an accelerator, and starter on a CPU.", flag_values=FLAGS)
flags.DEFINE_list("stages", "vqvae_sdf,vqvae_udf,bbox,ldm", "The stages to check; it may be empty.", flag_values=FLAGS)
flags.DEFINE_string("data", None, "A folder of shards, whose rate is measured.", flag_values=FLAGS)
flags.DEFINE_string("workdir", ".", "Where training will write. Nothing is left there.", flag_values=FLAGS)
xla_flags.define_flag(FLAGS)
cluster.define_flags(FLAGS)


def _check(arguments: list[str], changes: dict[str, str]) -> int:
    cli.refuse_arguments(arguments)
    check_names("bbox", FLAGS.size)
    for stage in FLAGS.stages:
        keys.check_keys(preset(stage, FLAGS.size or "starter"), changes)
    allocator.reuse_memory()
    xla_flags.add(xla_flags.DETERMINISTIC if FLAGS.deterministic else ())
    cluster.join(FLAGS)
    compile_cache.enable()

    from brdf_jax.checkup.checklist import check_machine

    return int(not check_machine(FLAGS.size, FLAGS.stages, changes, FLAGS.data, FLAGS.workdir))


def main(argv: Sequence[str] | None = None) -> None:
    others, changes = keys.take_changes(sys.argv[1:] if argv is None else argv)
    cli.run(lambda arguments: _check(arguments, changes), FLAGS, __doc__, others)


if __name__ == "__main__":
    main()
