"""`report.jsonl`: a line for each input or solid that says what became of it."""

import collections
import json
from pathlib import Path
from typing import Any, Self

from brdf_jax.runtime.errors import BrdfError, Skipped

Line = dict[str, Any]
REPORT = "report.jsonl"
DISCARDED = "discarded.jsonl"
"""The lines of the draws that `sample --keep=sound` left out."""


def ok_line(source: str, **details: Any) -> Line:
    return {"source": source, "status": "ok", "reason": "", **details}


def error_line(source: str, error: BrdfError, **details: Any) -> Line:
    status = "skipped" if isinstance(error, Skipped) else "failed"
    return {"source": source, "status": status, "reason": str(error).removeprefix(f"{source}: "), **details}


class Report:
    """Writes each line as it comes, so that an interrupted run still says how far it got."""

    def __init__(self, folder: Path, name: str = REPORT) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / name
        self.counts: collections.Counter[str] = collections.Counter()
        # A file name that is not UTF-8 holds lone surrogates; their escapes are valid JSON.
        self._file = self.path.open("w", encoding="utf-8", errors="backslashreplace")

    def add(self, line: Line) -> None:
        self.counts[line["status"]] += 1
        self._file.write(json.dumps(line, ensure_ascii=False) + "\n")
        self._file.flush()

    @property
    def exit_status(self) -> int:
        return int(self.counts["failed"] > 0 or self.counts["ok"] == 0)

    def summary(self) -> str:
        return ", ".join(f"{self.counts[status]} {status}" for status in ("ok", "skipped", "failed"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
