"""The worker in which this process has OpenCascade build and mesh its solids, where a crash or a hang does no harm."""

import contextlib
import dataclasses
import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

from brdf_jax.runtime.errors import bugs_are_fatal
from brdf_jax.runtime.isolation.worker import Limits, UnexpectedError, Worker, WorkerError

GIGABYTES = 4.0
"""The memory that the worker may use."""
HANG_LIMIT = 300.0
"""In seconds, for starting the worker and for the last resort, which a busy machine must not make fail."""
_lock = threading.Lock()


@functools.cache
def _worker(process: int) -> Worker:
    """One for each process: a forked child must not talk over its parent."""
    return Worker()


@contextlib.contextmanager
def kernel_worker() -> Iterator[Worker]:
    """The worker keeps state between calls, so other threads wait until the block ends."""
    with _lock:
        yield _worker(os.getpid())


def preload() -> None:
    """Starts the worker and loads its libraries, which takes seconds, so that the first `rebuild` need not wait."""
    with kernel_worker() as worker:
        worker.call(_import_libraries, limits=Limits(HANG_LIMIT, GIGABYTES))


def _import_libraries() -> None:
    importlib.import_module("brdf_jax.reconstruction.building.strategies")


@dataclasses.dataclass
class Steps:
    """The calls that one `rebuild` makes to the worker, and why some gave nothing."""

    rejected: list[str] = dataclasses.field(default_factory=list)
    bugs: list[str] = dataclasses.field(default_factory=list)

    def call(
        self, worker: Worker, step: str, seconds: float, function: Callable[..., Any], *arguments: Any
    ) -> tuple[Any, WorkerError | None]:
        """The function's result, or None, and what stopped it. A function that gives up returns its reason as text."""
        try:
            outcome = worker.call(function, *arguments, limits=Limits(seconds, GIGABYTES))
        except WorkerError as error:
            if isinstance(error, UnexpectedError) and bugs_are_fatal():
                raise RuntimeError(f"a bug in the step {step!r} of rebuild:\n{error.trace}") from None
            (self.bugs if isinstance(error, UnexpectedError) else self.rejected).append(f"{step}: {error}")
            return None, error
        if isinstance(outcome, str):
            self.rejected.append(f"{step}: {outcome}")
            return None, None
        return outcome, None
