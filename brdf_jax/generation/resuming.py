"""Going on with an interrupted `sample` run, from its report."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from brdf_jax.generation.prompts import Prompt
from brdf_jax.generation.reports import Lines, read_lines, write_lines
from brdf_jax.generation.stages import digest
from brdf_jax.generation.store import Stages
from brdf_jax.runtime.report import DISCARDED, REPORT

ASIDE = ".report-earlier.jsonl"


def name_request(stages: Stages, first_prompt: Prompt | None, settings: dict[str, object]) -> str:
    arrays = {name: stage.params for name, stage in stages.items()} | {"boxes": first_prompt and first_prompt.boxes}
    return hashlib.sha256(json.dumps([digest(arrays), settings]).encode()).hexdigest()[:12]


@contextlib.contextmanager
def earlier_lines(out: Path, request: str, *, resume: bool) -> Iterator[Lines]:
    """The draws of `request` that need not be made again: those that did not fail, and still have all their files.

    The block starts the reports anew, so until it ends these lines wait in a file that outlives another interruption.
    """
    aside, lines = out / ASIDE, {}
    if resume:
        for k, line in read_lines([aside, out / DISCARDED, out / REPORT], request).items():
            if line.get("status") in ("ok", "skipped") and all((out / name).exists() for name in line.get("files", ())):
                lines[k] = line
        write_lines(aside, lines)
    else:
        aside.unlink(missing_ok=True)  # The files that it lists are about to be replaced.
    yield lines
    aside.unlink(missing_ok=True)
