"""Flags for XLA's GPU compiler. They must be set before JAX first computes."""

import importlib.util
import os

from absl import flags

DETERMINISTIC = ("--xla_gpu_exclude_nondeterministic_ops=true", "--xla_gpu_autotune_level=0")
"""The first avoids sums by atomic operations. The second stops kernels being chosen by a stopwatch."""
COMPILE_ALONE = ("--xla_gpu_shard_autotuning=false",)
"""By default hosts share out autotuning and wait for each other's results. One that finds the program in its cache
never sends any, and only the first host writes a cache. Some programs, such as pictures, run on one host only."""


def define_flag(values: flags.FlagValues) -> None:
    text = "On a GPU, give the same bits in every run, at some cost in speed."
    flags.DEFINE_boolean("deterministic", False, text, flag_values=values)


def add(wanted: tuple[str, ...]) -> None:
    """The user's own `XLA_FLAGS` win. Without a GPU plugin nothing is set, as XLA aborts on a flag that it lacks."""
    if _has_gpu_plugin():
        given = os.environ.get("XLA_FLAGS", "")
        new = [flag for flag in wanted if flag.partition("=")[0] not in given]
        os.environ["XLA_FLAGS"] = " ".join([given, *new]).strip()


def _has_gpu_plugin() -> bool:
    return importlib.util.find_spec("jax_plugins") is not None
