"""What was written against release 0.1 runs unchanged. `interface-0.1.json` was listed from that release's code.

The files that it stored are tested beside their readers, from the fixtures whose names end in `-v1` or `-1`.
"""

import importlib
import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import pytest

import brdf_jax
from brdf_jax.__main__ import COMMANDS
from brdf_jax.data.shards import ShardReader
from brdf_jax.mct.postprocess import postprocess
from tests.conversion.commands import step_volume, write_step
from tests.reconstruction import modelling as m

TESTS = Path(__file__).parents[1]
INTERFACE = json.loads((TESTS / "commands" / "fixtures" / "interface-0.1.json").read_text())
REPORT_KEYS = {"rung", "surfaces", "bodies", "deviation_mm", "rms_deviation_mm", "noise_mm", "cell_mm"}


@pytest.mark.parametrize(("command", "flags"), INTERFACE["flags"].items())
def test_each_command_takes_its_flags(command, flags):
    assert set(flags) <= set(importlib.import_module(COMMANDS[command][0]).FLAGS)


@pytest.mark.parametrize(("name", "arguments"), INTERFACE["calls"].items())
def test_each_call_takes_its_arguments_in_their_order_and_needs_no_other(name, arguments):
    """In the fixture, `=` follows an argument that is taken by keyword alone."""
    now = [own for own in inspect.signature(pkgutil.resolve_name(name)).parameters.values() if own.name != "self"]
    positional = [argument.lstrip("*") for argument in arguments if not argument.endswith("=")]
    keywords = {argument.rstrip("=") for argument in arguments if argument.endswith("=")}
    assert [own.name for own in now if own.kind != own.KEYWORD_ONLY][: len(positional)] == positional
    assert keywords <= {own.name for own in now}
    assert {own.name for own in now if own.default is own.empty} <= {*positional, *keywords}


@pytest.mark.parametrize(("name", "attributes"), INTERFACE["attributes"].items())
def test_each_class_has_its_attributes(name, attributes):
    subject = pkgutil.resolve_name(name)
    assert set(attributes) <= {
        *dir(subject),
        *(key for base in subject.__mro__ for key in inspect.get_annotations(base)),
    }


def test_the_programs_of_its_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_step(Path("part.step"), m.box(40, 30, 20))
    write_step(Path("other.step"), m.box(40, 30, 20, (10, 0, 0)))
    shutil.copytree(TESTS / "data" / "fixtures" / "shards-v1", "shards")

    field = brdf_jax.encode(brdf_jax.read("part.step")[0])
    mesh = postprocess(brdf_jax.extract(field), field)
    mesh.save("part.obj")
    assert (mesh.counts()["faces"], len(mesh.faces[0].neighbours), bool(mesh.losses)) == (6, 4, False)

    solid = brdf_jax.rebuild(field)
    assert (solid.rung, solid.surfaces) == ("analytic", {"plane": 6}) and set(solid.report()) >= REPORT_KEYS

    brdf_jax.rebuild(brdf_jax.csg.union("part.step", "other.step", resolution=32)).save("union.step")
    assert step_volume(Path("union.step")) == pytest.approx(50 * 30 * 20, rel=1e-3)

    record = ShardReader("shards", "train")[0]
    record.field().save("part.npz")
    assert (record.source, record.boxes.shape, brdf_jax.Field.load("part.npz").num_faces) == ("box.obj", (6, 6), 6)
