import os
import subprocess
import sys

from brdf_jax.runtime import xla_flags


def test_flags_are_added_only_for_a_gpu_and_after_the_user_s(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_autotune_level=2")
    monkeypatch.setattr(xla_flags, "_has_gpu_plugin", lambda: False)
    xla_flags.add(xla_flags.DETERMINISTIC)
    assert os.environ["XLA_FLAGS"] == "--xla_gpu_autotune_level=2"
    monkeypatch.setattr(xla_flags, "_has_gpu_plugin", lambda: True)
    xla_flags.add(xla_flags.DETERMINISTIC)
    assert os.environ["XLA_FLAGS"] == "--xla_gpu_autotune_level=2 --xla_gpu_exclude_nondeterministic_ops=true"


def test_this_xla_knows_every_flag():
    """It aborts on one that it does not know, on any backend."""
    environment = os.environ | {"XLA_FLAGS": " ".join(xla_flags.DETERMINISTIC + xla_flags.COMPILE_ALONE)}
    subprocess.run([sys.executable, "-c", "import jax; jax.numpy.ones(1) + 1"], env=environment, check=True)
