"""What is committed installs into a new environment, and draws a solid there. Each case downloads every dependency."""

import subprocess
import sys
from pathlib import Path

import pytest

from brdf_jax.cad.grading import as_step, is_valid

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_new_environment_draws_a_valid_solid(source, tmp_path):
    def run(*command):
        subprocess.run(command, cwd=tmp_path, check=True)

    python, package = tmp_path / "venv" / "bin" / "python", f"git+{ROOT.as_uri()}"
    run(sys.executable, "-m", "venv", "venv")
    if source == "wheel":
        run(python, "-m", "pip", "wheel", "--quiet", "--no-deps", package)
        [package] = tmp_path.glob("*.whl")
    run(python, "-m", "pip", "install", "--quiet", "--no-compile", package)
    run(python, "-m", "brdf_jax.sample", "--num=1", "--out=out")
    assert is_valid(as_step(tmp_path / "out" / "0000.step"))
