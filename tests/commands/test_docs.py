"""The manual's links lead somewhere, and its commands and snippets run."""

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from brdf_jax.__main__ import COMMANDS
from brdf_jax.configs import keys
from brdf_jax.configs.presets import preset
from brdf_jax.configs.schema import STAGES
from brdf_jax.reconstruction.building.pipeline import STRATEGIES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "BUILD.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
INSTALLS_OR_TESTS = re.compile(
    r"pip install|launch/(setup|test|demo|try_installs)\.sh|\.ci/run|source |tests\.benchmarks|gpu_trial"
)


def blocks(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text().replace("\\\n", ""), re.MULTILINE | re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "docs" / "tutorial.ipynb"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_every_flag_in_the_manual_exists():
    modules = "|".join(re.escape(module) for module, _ in COMMANDS.values())
    pattern = re.compile(rf"(?:python -m ({modules})|brdf-jax ({'|'.join(COMMANDS)})) ([^`#\n]*)")
    found = [match for page in PAGES for match in pattern.findall(page.read_text())]
    assert len(found) > 10
    for module, command, arguments in found:
        flags = importlib.import_module(module or COMMANDS[command][0]).FLAGS
        for name in re.findall(r"--(\w+)", arguments):
            assert name in flags or name.removeprefix("no") in flags or name == "help", (module or command, name)


def test_every_config_key_is_explained():
    text = (ROOT / "docs" / "training.md").read_text()
    names = {key for stage in STAGES for key in keys.flatten(preset(stage, "tiny")) if not key.startswith("model.")}
    assert {key for key in names if f"`{key.removeprefix('diffusion.')}`" not in text} <= {"stage", "size"}


@each_page
def test_source_files_that_a_page_names_exist(page):
    homes = ROOT, ROOT / "brdf_jax", ROOT / "brdf_jax" / "reconstruction"
    paths = re.findall(r"`(\w+/[\w/]*\.py)`", page.read_text())
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []


def test_the_manual_describes_every_strategy_and_no_other():
    section = (ROOT / "docs" / "solids.md").read_text().partition("## Strategies")[2].partition("\n## ")[0]
    first_column = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    assert set(re.findall(r"`(.*?)`", first_column)) == set(STRATEGIES)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "BRDF_PYTHON": sys.executable, "NUM": "2"}
    result = subprocess.run(["bash", "-euc", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, f"{script}\n{result.stdout}\n{result.stderr}"


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """What the pages take as given: `parts`, `part.step`, `shards` with no empty split, and `model`."""
    folder = tmp_path_factory.mktemp("examples")
    script = f"""
        ln -s {shlex.quote(str(ROOT / "launch"))} launch
        python -m data_prep.procedural --num=3 --seed=7 --out=parts && cp parts/0000.step part.step
        python -m data_prep.build --procedural=50 --out=shards
        launch/train_all.sh tiny shards work
        python -m brdf_jax.export --workdir=work --stablehlo --out=model
    """
    shell(script, folder)
    return folder


def shortened(line):
    """Training that would take hours takes two steps at tiny size, on a few parts."""
    line = re.sub(r"--procedural=\d{3,}", "--procedural=50", line)
    if "DRY_RUN" in line or not re.search(r"train_all\.sh|reproduce\.sh|brdf.jax.train", line):
        return line
    if "reproduce.sh" in line:
        return f"DRY_RUN=1 {line}"
    return re.sub(r"(?<=[ :])(paper|small|starter)\b", "tiny", line.partition(" #")[0]) + " --config.steps=2"


@pytest.mark.slow
@pytest.mark.xdist_group("docs")
@each_page
def test_the_snippets_run(page, request, tmp_path):
    """The README takes nothing as given."""
    if page.name == "README.md":
        (folder := tmp_path).joinpath("launch").symlink_to(ROOT / "launch")
    else:
        folder = shutil.copytree(request.getfixturevalue("examples"), tmp_path / "work", symlinks=True)
    for language, text in blocks(page):
        lines = [shortened(line) for line in text.splitlines() if not INSTALLS_OR_TESTS.search(line)]
        shell("\n".join(lines) if language == "sh" else f"python -c {shlex.quote(text)}", folder)
