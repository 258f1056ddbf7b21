"""Running a command as a user does, and reading what it left."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

from brdf_jax.cad.serialisation import from_step, to_step
from brdf_jax.cad.shapes import volume_of


@dataclasses.dataclass
class Run:
    status: int
    stdout: str
    stderr: str
    out: Path

    @property
    def lines(self):
        return [json.loads(line) for line in (self.out / "report.jsonl").read_text().splitlines()]

    def line(self, name):
        return next(line for line in self.lines if Path(line["source"]).name == name)


def run(command, *arguments, out):
    words = [sys.executable, "-m", f"brdf_jax.{command}", *map(str, arguments), f"--out={out}"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=900, cwd=Path(__file__).parents[2])
    assert "Traceback" not in done.stderr
    return Run(done.returncode, done.stdout, done.stderr, out)


def write_step(path, shape):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(to_step(shape))
    return path


def step_volume(path):
    return volume_of(from_step(path.read_bytes()))
