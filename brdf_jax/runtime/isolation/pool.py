"""One function over many inputs, on several workers, where a failure costs only its own input."""

import collections
import os
import queue
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.worker import NO_LIMITS, Limits, Worker

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_each(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int | None = None,
    limits: Limits = NO_LIMITS,
    lookahead: int = 8,
) -> Generator[tuple[Item, Result | BrdfError], None, None]:
    """Yields each item, in order, with its result or its error.

    At most `lookahead` items for each worker are in flight, so memory does not grow with the input.
    """
    pool = [Worker() for _ in range(workers or available_cores())]
    idle: queue.LifoQueue[Worker] = queue.LifoQueue()
    for worker in pool:
        idle.put(worker)

    def attempt(item: Item) -> Result | BrdfError:
        worker = idle.get()
        try:
            return worker.call(function, item, limits=limits)
        except BrdfError as error:
            return error
        finally:
            idle.put(worker)

    pending: collections.deque[tuple[Item, Future[Result | BrdfError]]] = collections.deque()
    threads = ThreadPoolExecutor(len(pool))
    try:
        for item in items:
            pending.append((item, threads.submit(attempt, item)))
            while pending and (len(pending) >= lookahead * len(pool) or pending[0][1].done()):
                first, future = pending.popleft()
                yield first, future.result()
        while pending:
            first, future = pending.popleft()
            yield first, future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for worker in pool:
            worker.close()
