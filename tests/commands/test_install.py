"""What is committed installs into a new environment, and draws a solid there. Each case downloads every dependency."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from brdf_jax.cad.grading import as_step, is_valid

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
PACKAGE = f"git+{ROOT.as_uri()}"

HAND_OVER = """
import math, brdf_jax, {tool} as tool

def volume_of(part):
    import trimesh
    return trimesh.Trimesh(part.points, part.triangles).volume

solid = brdf_jax.rebuild(next(iter(brdf_jax.Model.load().sample())))
solid.save("sample.step")
{script}
assert valid and math.isclose(volume, solid.volume, rel_tol=1e-6), (volume, solid.volume)
for model in models:
    [part] = brdf_jax.read(model)
    assert math.isclose(volume_of(part), 20 * 30 * 10 - math.pi * 16 * 10, rel_tol=1e-3), model
assert brdf_jax.rebuild(brdf_jax.encode(part)).surfaces == dict(plane=6, cylinder=1)
try:
    brdf_jax.read(empty)
except brdf_jax.BrdfError as error:
    print(volume, solid.volume, error)
else:
    raise AssertionError("an empty model gave a part")
"""
SCRIPTS = {
    "cadquery": """
theirs = tool.Shape.cast(solid.shape)
valid, volume = theirs.isValid(), theirs.Volume()
plate, empty = tool.Workplane().box(20, 30, 10).faces(">Z").hole(8), tool.Workplane()
models = [plate, plate.val(), plate.faces(">Z"), plate.faces(">Z").workplane(), tool.Assembly(plate)]
""",
    "build123d": """
theirs = tool.Compound.cast(solid.shape)
valid, volume = theirs.is_valid, theirs.volume
with tool.BuildPart() as plate:
    tool.Box(20, 30, 10)
    tool.Hole(4)
models, empty = [plate, plate.part, plate.solid(), plate.solids()], tool.Part()
""",
}


def new_environment(folder, python=sys.executable):
    """Returns a function that runs its Python, with none of this checkout on the path."""
    subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
    own = folder / "venv" / "bin" / "python"

    def run(*arguments, check=True, **options):
        return subprocess.run(["env", "-u", "PYTHONPATH", own, *arguments], cwd=folder, check=check, **options)

    return run


def install(python, *packages):
    python("-m", "pip", "install", "--quiet", "--no-compile", *packages)


@pytest.mark.parametrize("source", ["wheel", "git", "python3.13"])
def test_a_new_environment_draws_a_valid_solid(source, tmp_path):
    interpreter, package = shutil.which(source) if source.startswith("python") else sys.executable, PACKAGE
    if not interpreter:
        pytest.skip(f"found no {source}")
    python = new_environment(tmp_path, interpreter)
    if source == "wheel":
        python("-m", "pip", "wheel", "--quiet", "--no-deps", package)
        [package] = tmp_path.glob("*.whl")
    install(python, package)
    python("-m", "brdf_jax.sample", "--num=1", "--out=out")
    assert is_valid(as_step(tmp_path / "out" / "0000.step"))


@pytest.mark.parametrize("tool", SCRIPTS)
def test_shapes_pass_both_ways(tool, tmp_path):
    python = new_environment(tmp_path)
    install(python, PACKAGE)
    install(python, tool)
    python("-c", HAND_OVER.format(tool=tool, script=SCRIPTS[tool]))
    assert is_valid(as_step(tmp_path / "sample.step"))


def test_installing_after_cadquery_is_named_with_a_command_that_mends_it(tmp_path):
    """Both OpenCascade wheels write one folder, and pip cannot be told that either will do."""
    python = new_environment(tmp_path)
    install(python, "cadquery")
    install(python, PACKAGE)
    assert python("-c", "import cadquery", check=False).returncode
    report = python("-m", "brdf_jax.check", "--stages=", check=False, capture_output=True, text=True).stdout
    [command] = re.findall(r"FAILED +OpenCascade: .*`(pip install .*)`", report)
    python("-m", *command.split())
    python("-c", HAND_OVER.format(tool="cadquery", script=SCRIPTS["cadquery"]))
    assert is_valid(as_step(tmp_path / "sample.step"))
