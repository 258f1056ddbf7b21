"""One function over many inputs, on several workers, where a failure costs only its own input."""

import collections
import os
import queue
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.worker import NO_LIMITS, Limits, Worker

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Workers that start when first needed, and keep their imports until the pool is closed."""

    def __init__(self, workers: int | None = None) -> None:
        self._workers = [Worker() for _ in range(workers or available_cores())]
        self._idle: queue.LifoQueue[Worker] = queue.LifoQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(len(self._workers))
        self._preparing = ThreadPoolExecutor(len(self._workers))

    def prepare(self, function: Callable[[], object], count: int) -> None:
        """Has the `count` workers that will be used first call `function`, in the background. Errors are dropped."""
        for worker in self._workers[::-1][:count]:
            self._preparing.submit(worker.call, function)

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], limits: Limits = NO_LIMITS, lookahead: int = 8
    ) -> Generator[tuple[Item, Result | BrdfError], None, None]:
        """Yields each item, in order, with its result or its error.

        At most `lookahead` items for each worker are in flight, so memory does not grow with the input.
        """
        pending: collections.deque[tuple[Item, Future[Result | BrdfError]]] = collections.deque()
        for item in items:
            pending.append((item, self._threads.submit(self._attempt, function, item, limits)))
            while pending and (len(pending) >= lookahead * len(self._workers) or pending[0][1].done()):
                first, future = pending.popleft()
                yield first, future.result()
        while pending:
            first, future = pending.popleft()
            yield first, future.result()

    def _attempt(self, function: Callable[[Item], Result], item: Item, limits: Limits) -> Result | BrdfError:
        worker = self._idle.get()
        try:
            return worker.call(function, item, limits=limits)
        except BrdfError as error:
            return error
        finally:
            self._idle.put(worker)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for threads in (self._preparing, self._threads):
            threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()


def run_each(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int | None = None,
    limits: Limits = NO_LIMITS,
    lookahead: int = 8,
) -> Generator[tuple[Item, Result | BrdfError], None, None]:
    """`Pool.map` on a pool of its own."""
    with Pool(workers) as pool:
        yield from pool.map(function, items, limits, lookahead)
