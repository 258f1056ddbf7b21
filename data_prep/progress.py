"""What a build shows while it runs: a bar, the first failures, and `report.jsonl` as it grows."""

from collections.abc import Iterable
from pathlib import Path

from brdf_jax.runtime.progress import progress, say
from brdf_jax.runtime.report import Line, Report

FAILURES_SHOWN = 20


class Progress:
    def __init__(self, folder: Path, earlier: Iterable[Line]) -> None:
        self._report = Report(folder)
        for line in earlier:
            self._report.add(line)
        self._bar = progress("", 0, "input", smoothing=0.02)
        self._failures = 0

    def expect(self, count: int) -> None:
        self._bar.total += count

    def advance(self) -> None:
        self._bar.update()

    def add(self, lines: list[Line]) -> None:
        for line in lines:
            self._report.add(line)
            if line["status"] == "failed":
                self._failures += 1
                if self._failures <= FAILURES_SHOWN:
                    say(f"failed: {line['source']}: {line['reason']}")

    def close(self) -> None:
        self._bar.close()
        self._report.__exit__()
