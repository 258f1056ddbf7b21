"""Going on with an interrupted `sample` run, from its report."""

import contextlib
import hashlib
import json
from collections.abc import Callable
from pathlib import Path

from brdf_jax.generation.prompts import Prompt
from brdf_jax.generation.stages import digest
from brdf_jax.generation.store import Stages
from brdf_jax.runtime.atomic import atomic_path
from brdf_jax.runtime.report import Line


def name_request(stages: Stages, first_prompt: Prompt | None, settings: dict[str, object]) -> str:
    arrays = {name: stage.params for name, stage in stages.items()} | {"boxes": first_prompt and first_prompt.boxes}
    return hashlib.sha256(json.dumps([digest(arrays), settings]).encode()).hexdigest()[:12]


def draw_the_rest(out: Path, request: str, count: int, draw: Callable[[list[int]], int]) -> int:
    """Calls `draw` for the solids that `request` has not yet made in `out`, and joins the reports.

    `draw` starts `report.jsonl` anew, so the earlier lines wait in another file, which outlives a second interruption.
    """
    report, aside = out / "report.jsonl", out / ".report-earlier.jsonl"
    lines = {k: line for k, line in (_read(aside, request) | _read(report, request)).items() if k < count}
    _write(aside, lines)
    if lines:
        print(f"Keeping {len(lines)} solids of an earlier run.")
    if missing := [k for k in range(count) if k not in lines]:
        draw(missing)
        lines |= _read(report, request)
    _write(report, lines)
    aside.unlink()
    return int(len(lines) < count or any(line["status"] != "ok" for line in lines.values()))


def _read(path: Path, request: str) -> dict[int, Line]:
    lines = {}
    for text in path.read_bytes().splitlines() if path.exists() else []:
        with contextlib.suppress(ValueError, KeyError, TypeError):  # Cut short by a kill, or another command's.
            line = json.loads(text)
            if line["request"] == request and all((path.parent / name).exists() for name in line.get("files", ())):
                lines[int(line["source"])] = line
    return lines


def _write(path: Path, lines: dict[int, Line]) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text("".join(json.dumps(lines[k]) + "\n" for k in sorted(lines)))
