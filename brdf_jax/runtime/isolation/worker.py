"""One fresh Python process that runs calls under limits of time and memory.

It is started with `python -m`: a fork hangs once Open3D is loaded, and multiprocessing's `spawn` runs the
user's script again. loky cannot time out or kill one task without breaking its whole pool.
"""

import contextlib
import dataclasses
import os
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from brdf_jax.runtime.errors import BrdfError

T = TypeVar("T")
POLL_SECONDS = 0.1
_SINGLE_THREADED = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclasses.dataclass(frozen=True)
class Limits:
    """What one call may use; None is no limit."""

    seconds: float | None = None
    gigabytes: float | None = None


NO_LIMITS = Limits()


class WorkerError(BrdfError):
    """The call crashed, raised an error that is not a `BrdfError`, or went past a limit."""


class UnexpectedError(WorkerError):
    """The call raised an error that is not a `BrdfError`: most likely a bug. The worker lives on."""

    trace = ""


class OutOfTime(WorkerError):
    pass


class OutOfMemory(WorkerError):
    pass


class Worker:
    """Starts on the first call, keeps its imports between calls, and starts again after a crash.

    Functions must be importable, and arguments and results picklable. The worker's output is dropped, and JAX
    in it sees only the CPU. With `BRDF_DEBUG=1` its output and tracebacks show.
    """

    def __init__(self) -> None:
        self._child: _Child | None = None
        self._lock = threading.Lock()

    def call(self, function: Callable[..., T], *arguments: Any, limits: Limits = NO_LIMITS) -> T:
        with self._lock:
            if self._child is None or not self._child.alive():
                self._child = _Child()
            try:
                kind, payload = self._child.exchange((function, arguments, limits.seconds), limits)
            except BaseException:
                self.close()
                raise
        if kind == "error":
            raise payload
        if kind == "fault":
            summary, trace = payload
            if os.environ.get("BRDF_DEBUG"):
                print(trace, file=sys.stderr)
            error = UnexpectedError(f"unexpected {summary}")
            error.trace = trace
            raise error
        return payload

    def close(self) -> None:
        """Ends the process, also in the middle of another thread's call."""
        child, self._child = self._child, None
        if child is not None:
            child.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Child:
    def __init__(self) -> None:
        environment = os.environ | dict.fromkeys(_SINGLE_THREADED, "1") | {"JAX_PLATFORMS": "cpu"}
        environment.pop("JAX_NUM_CPU_DEVICES", None)
        package_home = str(Path(__file__).parents[3])
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [package_home, os.environ.get("PYTHONPATH")]))
        (their_input, our_output), (our_input, their_output) = os.pipe(), os.pipe()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "brdf_jax.runtime.isolation.serve"],
            stdin=their_input,
            stdout=their_output,
            stderr=None if os.environ.get("BRDF_DEBUG") else subprocess.DEVNULL,
            env=environment,
        )
        os.close(their_input)
        os.close(their_output)
        self.requests, self.answers = Connection(our_output, readable=False), Connection(our_input, writable=False)
        self.stop = weakref.finalize(self, _kill, self.process, os.getpid())
        self.requests.send(sys.path)

    def alive(self) -> bool:
        return self.process.poll() is None

    def exchange(self, request: object, limits: Limits) -> tuple[str, Any]:
        start = time.monotonic()
        try:
            self.requests.send(request)
            while not self.answers.poll(POLL_SECONDS):
                if limits.seconds and time.monotonic() - start > limits.seconds:
                    raise OutOfTime(f"took longer than the limit of {limits.seconds:g} s")
                if limits.gigabytes and psutil.Process(self.process.pid).memory_info().rss > limits.gigabytes * 1e9:
                    raise OutOfMemory(f"needed more memory than the limit of {limits.gigabytes:g} GB")
            return self.answers.recv()
        except (EOFError, OSError, psutil.Error) as error:
            status = self.process.wait()
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            raise WorkerError(f"crashed its worker ({cause})") from error


def _kill(process: subprocess.Popen[bytes], owner: int) -> None:
    if os.getpid() != owner or process.poll() is not None:
        return
    with contextlib.suppress(psutil.Error):
        for descendant in psutil.Process(process.pid).children(recursive=True):
            descendant.kill()
    process.kill()
    process.wait()
