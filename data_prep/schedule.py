"""Hands the inputs that are not yet done to a runner, and their outcomes, in order, to the collector."""

import collections
import dataclasses
import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from brdf_jax.cad.readers.inputs import Input, Unpacker
from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.report import Line
from data_prep.collector import Collector
from data_prep.ledger import Ledger
from data_prep.options import Options
from data_prep.runners.local import Runner
from data_prep.staging import Staging
from data_prep.tasks import Outcome, Task


@dataclasses.dataclass(frozen=True, slots=True)
class Job:
    """A file, or a procedural part's (seed, index); and the split that a split file gives it."""

    what: Input | tuple[int, int]
    split: str | None = None

    @property
    def source(self) -> str:
        return self.what.source if isinstance(self.what, Input) else "procedural:{}:{}".format(*self.what)

    @property
    def identity(self) -> str:
        """The same from any working directory."""
        if not isinstance(self.what, Input) or "://" in self.what.path:
            return self.source
        return os.path.abspath(self.what.path) + self.source[len(self.what.path) :]  # noqa: PTH100

    def stamp(self) -> str:
        """Changes when the content may have."""
        if not isinstance(self.what, Input):
            return "procedural"
        if self.what.member:
            return f"{self.what.member.size} {self.what.member.changed}"
        try:
            status = Path(self.what.path).stat()
        except OSError:
            return "remote or missing"
        return f"{status.st_size} {status.st_mtime_ns}"


@dataclasses.dataclass
class Schedule:
    ledger: Ledger
    collector: Collector
    runner: Runner
    staging: Staging
    unpacker: Unpacker
    options: Options
    on_lines: Callable[[list[Line]], None]
    on_progress: Callable[[], object]

    def is_done(self, job: Job) -> bool:
        return self.ledger.entry(job.identity)[0] in (stamp := job.stamp(), self._under_limits(stamp))

    def leave_out(self, job: Job, error: BrdfError, **details: object) -> None:
        """Gives the input its line without reading it. The next run decides afresh."""
        self.on_lines(self.collector.admit(job.identity, "", Outcome.of_error(job.source, error, **details), None))

    def run(self, jobs: Iterable[Job]) -> None:
        queue: collections.deque[tuple[Job, str, str]] = collections.deque()
        unfinished: set[str] = set()
        for task in self.runner.run(self._tasks(jobs, queue, unfinished), self.staging):
            self.unpacker.release(task.path)
            unfinished.discard(task.ticket)
            self.on_progress()
            self._admit(queue, unfinished)
        self._admit(queue, unfinished)

    def _tasks(self, jobs: Iterable[Job], queue: collections.deque, unfinished: set[str]) -> Iterator[Task]:
        for job in jobs:
            stamp = job.stamp()
            about = (job.identity, job.source, self._under_limits(stamp), self.options.recipe)
            ticket = hashlib.sha256(ascii(about).encode()).hexdigest()[:32]
            queue.append((job, stamp, ticket))
            if task := self._task(job, ticket):
                unfinished.add(ticket)
                yield task
            else:
                self.on_progress()

    def _task(self, job: Job, ticket: str) -> Task | None:
        """None if the outcome is already staged."""
        if (staged := self.staging.get(ticket)) and not _may_pass_next_time(staged):
            return None
        if not isinstance(job.what, Input):
            return Task(ticket, job.source, design=job.what)
        try:
            path = self.unpacker.path_of(job.what)
        except BrdfError as error:
            self.staging.put(ticket, Outcome.of_error(job.source, error))
            return None
        return Task(ticket, job.source, path if "://" in path else str(Path(path).absolute()))

    def _admit(self, queue: collections.deque[tuple[Job, str, str]], unfinished: set[str]) -> None:
        while queue and queue[0][2] not in unfinished:
            job, stamp, ticket = queue.popleft()
            if (outcome := self.staging.get(ticket)) is None:
                raise BrdfError(f"{self.staging.folder}: lacks the result for {job.source}; run the command again.")
            if "limit" in outcome.lines[0]:
                stamp = self._under_limits(stamp)
            lines = self.collector.admit(
                job.identity, "" if _may_pass_next_time(outcome) else stamp, outcome, job.split
            )
            self.staging.remove(ticket)
            self.on_lines(lines)

    def _under_limits(self, stamp: str) -> str:
        return f"{stamp} within {self.options.timeout:g} s and {self.options.memory:g} GB"


def _may_pass_next_time(outcome: Outcome) -> bool:
    """Failures are cheap to try again, and their cause may be gone; going past a limit is neither."""
    return all(line["status"] == "failed" and "limit" not in line for line in outcome.lines)
