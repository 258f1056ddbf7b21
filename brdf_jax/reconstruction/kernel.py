"""The worker in which this process has OpenCascade build and mesh its solids, where a crash or a hang does no harm."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator

from brdf_jax.runtime.isolation.worker import Worker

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
