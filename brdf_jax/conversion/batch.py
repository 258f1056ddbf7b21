"""Many fields to files: parallel workers, bounded memory, `report.jsonl`, progress and the summary."""

import collections
import contextlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from brdf_jax.conversion.job import Job, PartInput, Written, run_job
from brdf_jax.conversion.options import OutputOptions
from brdf_jax.conversion.stems import Stems
from brdf_jax.conversion.views import Views
from brdf_jax.gallery.page import Page
from brdf_jax.runtime.cli import printable
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.pool import Pool
from brdf_jax.runtime.progress import progress, say
from brdf_jax.runtime.report import DISCARDED, Line, Report, error_line

if TYPE_CHECKING:
    from brdf_jax.fields.field import Field

Item = tuple[str, str, "Field | Callable[[], Field] | PartInput | Written | BrdfError", dict[str, Any]]
"""Source, stem, field, and further keys for the report. A picklable callable makes its field in the worker."""

LOOKAHEAD = 3
"""Items in flight for each worker. A field is tens of megabytes."""
MAX_SHOWN = 20
"""Failures, and warnings, printed in one run. The report holds them all."""


def write_fields(
    items: Iterable[Item], options: OutputOptions, pool: Pool, total: int, *, inputs: Iterable[Path] = ()
) -> int:
    """Writes each item in every format, and returns the exit status. No file in `inputs` is ever overwritten."""
    with Batch(options, pool, total, inputs) as batch:
        batch.write(items)
        return batch.finish()


class Batch:
    """One run's output folder. Call `write` any number of times, and then `finish`."""

    def __init__(self, options: OutputOptions, pool: Pool, total: int | None, inputs: Iterable[Path] = ()) -> None:
        self._options, self._pool = options, pool
        self.sound = self._earlier = 0
        self._rungs: collections.Counter[str] = collections.Counter()
        self._notes: collections.Counter[str] = collections.Counter()
        with contextlib.ExitStack() as stack:
            self._report = stack.enter_context(Report(options.out))
            self._discarded = stack.enter_context(Report(options.out, DISCARDED)) if options.only_sound else None
            self._page = stack.enter_context(Page(options.out.resolve().name, samples=options.drawn))
            self._bar = stack.enter_context(progress("", total, "solid"))
            ignore_case = self._report.path.with_name(self._report.path.name.upper()).exists()
            self._stems = Stems(options, inputs, ignore_case)
            self._open = stack.pop_all()

    def write(self, items: Iterable[Item]) -> None:
        # A failure claims its stem too, so that mending one input renames no other's files.
        jobs = (Job(name, self._stems.claim(stem), field, extra, self._options) for name, stem, field, extra in items)
        for job, result in self._pool.map(run_job, jobs, lookahead=LOOKAHEAD):
            self._earlier += isinstance(job.field, Written)
            if not isinstance(result, BrdfError):
                self._add(*result)
            elif isinstance(job.field, Written):  # Only its pictures failed.
                self._add(job.field.line, {})
            else:
                self._add(error_line(job.source, result, **job.extra), {})

    def finish(self) -> int:
        """Writes the page, prints the summary, and returns the exit status."""
        self._bar.close()
        places = [self._report.path]
        if self._options.page:
            places.append(self._options.out / "index.html")
            self._page.save(places[-1])
        print(printable(f"{'; '.join(self._summary())}. See {' and '.join(map(str, places))}"))
        return self._report.exit_status

    def _add(self, line: Line, views: Views) -> None:
        if self._options.drawn and self._options.needs_solids and line["status"] != "ok":
            line.setdefault("sound", False)
        if self._discarded and not line["sound"]:
            self._discarded.add(line)
            self._bar.set_postfix_str(f"{self._discarded.counts.total()} discarded", refresh=False)
            self._bar.update(0)
            if line["status"] == "failed":
                self._note("failed", line["source"], line["reason"])
            return
        self._report.add(line)
        if self._options.page:
            self._page.add(line, views)
        self.sound += line.get("sound", False)
        if "rung" in line:
            self._rungs[line["rung"]] += 1
        if line["status"] != "ok":
            self._note(line["status"], line["source"], line["reason"])
        if "warning" in line:
            self._note("warning", line["source"], line["warning"])
        if self._bar.total is not None:  # A file may hold several solids.
            self._bar.total += line.get("solid", 1) > 1
        self._bar.update()

    def _note(self, kind: str, source: str, text: str) -> None:
        self._notes[kind] += 1
        if self._notes[kind] <= MAX_SHOWN:
            say(f"{kind}: {source}: {text}")

    def _summary(self) -> list[str]:
        parts, count = [self._report.summary()], self._report.counts.total()
        if self._discarded:
            parts.append(f"{self.sound} sound in {count + self._discarded.counts.total()} draws")
        elif self._options.drawn and self._options.needs_solids:
            parts.append(f"{self.sound} of {count} sound")
        if self._rungs:
            parts.append("solids: " + ", ".join(f"{number} {rung}" for rung, number in self._rungs.most_common()))
        if self._notes["warning"]:
            parts.append(f"{self._notes['warning']} with a warning")
        if self._earlier:
            parts.append(f"{self._earlier} from an earlier run")
        return parts

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()
