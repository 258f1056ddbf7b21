"""One function over many inputs, on several workers, where a failure costs only its own input."""

import os
import queue
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Generic, Protocol, Self, TypeVar

from brdf_jax.runtime.errors import BrdfError
from brdf_jax.runtime.isolation.worker import NO_LIMITS, Limits, Worker

Item = TypeVar("Item")
Result = TypeVar("Result")


class Closable(Protocol):
    def close(self) -> None: ...


W = TypeVar("W", bound=Closable)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Dispatcher(Generic[W]):
    """Hands items to workers of any kind. The one last used goes first, so that few inputs start few processes."""

    def __init__(self, workers: Sequence[W]) -> None:
        self._workers, self._threads = workers, ThreadPoolExecutor(len(workers))
        self._idle: queue.LifoQueue[W] = queue.LifoQueue()
        for worker in workers:
            self._idle.put(worker)

    def dispatch(
        self, function: Callable[[W, Item], Result], items: Iterable[Item], lookahead: int, *, ordered: bool = True
    ) -> Generator[tuple[Item, Result], None, None]:
        """Each item with `function(worker, item)`. Unless `ordered`, an item that hangs idles only its own worker.

        At most `lookahead` items for each worker are in flight, so memory does not grow with the input.
        """
        pending: dict[Future[Result], Item] = {}

        def finished(room: int) -> Iterator[tuple[Item, Result]]:
            """Those that are ready, waiting only while more than `room` are pending."""
            while pending:
                wanted = [next(iter(pending))] if ordered else list(pending)
                if not (done := wait(wanted, None if len(pending) > room else 0, FIRST_COMPLETED).done):
                    break
                yield from ((pending.pop(future), future.result()) for future in done)

        for item in items:
            pending[self._threads.submit(self._on_idle_worker, function, item)] = item
            yield from finished(lookahead * len(self._workers) - 1)
        yield from finished(0)

    def _on_idle_worker(self, function: Callable[[W, Item], Result], item: Item) -> Result:
        worker = self._idle.get()
        try:
            return function(worker, item)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Pool(Dispatcher[Worker]):
    """Workers that start when first needed, and keep their imports until the pool is closed. By default one a core."""

    def __init__(self, workers: int | None = None) -> None:
        super().__init__([Worker() for _ in range(workers or available_cores())])
        self._preparing = ThreadPoolExecutor(len(self._workers))

    def prepare(self, function: Callable[[], object], count: int) -> None:
        """Has the `count` workers that will be used first call `function`, in the background. Errors are dropped."""
        for worker in self._workers[::-1][:count]:
            self._preparing.submit(worker.call, function)

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], limits: Limits = NO_LIMITS, lookahead: int = 8
    ) -> Generator[tuple[Item, Result | BrdfError], None, None]:
        """Yields each item, in order, with its result or its error."""

        def attempt(worker: Worker, item: Item) -> Result | BrdfError:
            try:
                return worker.call(function, item, limits=limits)
            except BrdfError as error:
                return error

        return self.dispatch(attempt, items, lookahead)

    def close(self) -> None:
        self._preparing.shutdown(wait=False, cancel_futures=True)
        super().close()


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
