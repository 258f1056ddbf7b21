"""Many fields to files: parallel workers, bounded memory, `report.jsonl`, progress and the summary."""

import collections
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from brdf_jax.conversion.job import Job, run_job
from brdf_jax.conversion.options import OutputOptions
from brdf_jax.conversion.stems import Stems
from brdf_jax.gallery.page import Page
from brdf_jax.runtime.cli import printable
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.pool import run_each
from brdf_jax.runtime.report import Line, Report, error_line

if TYPE_CHECKING:
    from brdf_jax.fields.field import Field

Item = tuple[str, str, "Field | Callable[[], Field] | BrdfError", dict[str, Any]]
"""Source, stem, field, and further keys for the report. A picklable callable makes its field in the worker."""

LOOKAHEAD = 3
"""Items in flight for each worker. A field is tens of megabytes."""
SECONDS_BETWEEN_LOG_LINES = 10
MAX_SHOWN = 20
"""Failures, and warnings, printed in one run. The report holds them all."""


def write_fields(
    items: Iterable[Item], options: OutputOptions, total: int | None = None, *, inputs: Iterable[Path] = ()
) -> int:
    """Writes each item in every format, and returns the exit status. No file in `inputs` is ever overwritten."""
    tally = _Tally()
    interval = 0.1 if sys.stderr.isatty() else SECONDS_BETWEEN_LOG_LINES
    with (
        Report(options.out) as report,
        Page(options.out.resolve().name) as page,
        tqdm(total=total, unit="solid", mininterval=interval, delay=interval, leave=False) as progress,
    ):
        stems = Stems(options, inputs, ignore_case=report.path.with_name(report.path.name.upper()).exists())
        for job, result in run_each(run_job, _jobs(items, stems, options), options.workers, lookahead=LOOKAHEAD):
            line, preview = (
                (error_line(job.source, result, **job.extra), None) if isinstance(result, BrdfError) else result
            )
            report.add(line)
            if options.page:
                page.add(line, preview)
            tally.add(line)
            if progress.total is not None:  # A file may hold several solids.
                progress.total += job.extra.get("solid", 1) > 1
            progress.update()
        if options.page:
            page.save(options.out / "index.html")
    also = f" and {options.out / 'index.html'}" if options.page else ""
    print(printable(f"{report.summary()}{tally.summary()}. See {report.path}{also}"))
    return report.exit_status


def _jobs(items: Iterable[Item], stems: Stems, options: OutputOptions) -> Iterator[Job]:
    for source, stem, field, extra in items:
        # A failure claims its stem too, so that mending one input renames no other's files.
        yield Job(source, stems.claim(stem), field, extra, options)


class _Tally:
    """Prints what went wrong as it happens, and counts for the summary."""

    def __init__(self) -> None:
        self.rungs: collections.Counter[str] = collections.Counter()
        self.notes: collections.Counter[str] = collections.Counter()

    def add(self, line: Line) -> None:
        if "rung" in line:
            self.rungs[line["rung"]] += 1
        if line["status"] != "ok":
            self._note(line["status"], line["source"], line["reason"])
        if "warning" in line:
            self._note("warning", line["source"], line["warning"])

    def _note(self, kind: str, source: str, text: str) -> None:
        self.notes[kind] += 1
        if self.notes[kind] <= MAX_SHOWN:
            tqdm.write(printable(f"{kind}: {source}: {text}"), file=sys.stderr)

    def summary(self) -> str:
        rungs = ", ".join(f"{count} {rung}" for rung, count in self.rungs.most_common())
        warnings = self.notes["warning"]
        return (f"; solids: {rungs}" if rungs else "") + (f"; {warnings} with a warning" if warnings else "")
