"""Joining the report lines of `sample`: those of several hosts, or of an interrupted run."""

import contextlib
import json
from collections.abc import Iterable
from pathlib import Path

from brdf_jax.runtime.atomic import atomic_path
from brdf_jax.runtime.report import Line

Lines = dict[int, Line]
"""By the number of the draw."""


def read_lines(paths: Iterable[Path], request: str) -> Lines:
    """The lines of `request`; a later file's replace an earlier one's. A missing file has none."""
    lines = {}
    for path in paths:
        for text in path.read_bytes().splitlines() if path.exists() else []:
            with contextlib.suppress(ValueError, KeyError, TypeError):  # Cut short by a kill, or another command's.
                if (line := json.loads(text))["request"] == request:
                    lines[int(line["source"])] = line
    return lines


def write_lines(path: Path, lines: Lines) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text("".join(json.dumps(lines[k]) + "\n" for k in sorted(lines)))
