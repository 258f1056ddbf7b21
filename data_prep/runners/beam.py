"""The runner for many machines: the same work on each input, as an Apache Beam pipeline."""

import dataclasses
import glob
import json
from collections.abc import Iterable, Iterator, Sequence

from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.pool import available_cores
from brdf_jax.runtime.progress import say
from brdf_jax.runtime.storage import resolve, write_bytes
from data_prep.options import Options
from data_prep.staging import Staging
from data_prep.tasks import Preparer, Task

try:
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions
except ImportError as error:
    raise BrdfError("--beam_runner needs Apache Beam; install it with `pip install 'brdf-jax[beam]'`.") from error

LOCAL_RUNNERS = ("fnapirunner", "directrunner")


class _Prepare(beam.DoFn):
    """Each input is still read in a killable worker: a crash in Beam's own process would fail the whole job."""

    def __init__(self, options: Options, staging: Staging) -> None:
        self._options, self._staging = options, staging

    def setup(self) -> None:
        self._preparer = Preparer(self._options.recipe, self._options.limits)

    def process(self, line: str) -> None:
        task = _task_of(line)
        self._staging.put(task.ticket, self._preparer(task))
        beam.metrics.Metrics.counter("brdf", "inputs").inc()

    def teardown(self) -> None:
        self._preparer.close()


class BeamRunner:
    """`settings` are Beam's pipeline options, each as `name=value`."""

    def __init__(self, options: Options, runner: str, settings: Sequence[str] = (), scratch: str | None = None) -> None:
        self._options = options
        self.scratch = scratch and str(resolve(scratch))
        flags = [f"--{setting.lstrip('-')}" for setting in settings]
        if runner.lower() in LOCAL_RUNNERS:
            runner = "FnApiRunner"  # DirectRunner would download a binary.
            workers = options.workers or available_cores()
            flags = ["--direct_running_mode=multi_processing", f"--direct_num_workers={workers}", *flags]
        try:
            self._runner = beam.runners.create_runner(runner)
        except (ValueError, ImportError) as error:
            raise BrdfError(f"--beam_runner={runner} is not available ({error}); name another.") from error
        self._flags = flags

    def run(self, tasks: Iterable[Task], staging: Staging) -> Iterator[Task]:
        # The list goes in a file, since runners limit the size of a job's description.
        listed, listing = list(tasks), resolve(staging.folder) / "tasks.jsonl"
        if not listed:
            return
        write_bytes(listing, "".join(json.dumps(dataclasses.asdict(task)) + "\n" for task in listed).encode())
        say(f"Beam is working on {len(listed):,} inputs; their results gather in {staging.folder}.")
        pattern = glob.escape(str(listing))
        try:
            with beam.Pipeline(self._runner, PipelineOptions(self._flags)) as pipeline:
                lines = pipeline | "List" >> beam.io.ReadFromText(pattern) | "Spread" >> beam.Reshuffle()
                _ = lines | "Prepare" >> beam.ParDo(_Prepare(self._options, staging))
        except Exception as error:
            cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
            raise BrdfError(f"the Beam pipeline failed ({cause}); the same command carries on from here.") from error
        listing.unlink()
        yield from listed

    def close(self) -> None:
        """Beam ends its own workers."""


def _task_of(line: str) -> Task:
    fields = json.loads(line)
    return Task(**fields | {"design": fields["design"] and tuple(fields["design"])})
