"""The default runner: a worker for each core of this machine."""

import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Protocol

from brdf_jax.runtime.isolation.pool import available_cores
from data_prep.options import Options, Recipe
from data_prep.staging import Staging
from data_prep.tasks import Outcome, Preparer, Task, prepare


class Runner(Protocol):
    scratch: str | None
    """A folder that all workers can reach, if the output folder is not one."""

    def run(self, tasks: Iterable[Task], staging: Staging) -> Iterator[Task]:
        """Puts each task's outcome in `staging`, and yields the tasks in any order once it is there."""

    def close(self) -> None: ...


class Pool:
    """Unlike `isolation.pool.run_each` it keeps no order, so a file that hangs idles only its own worker."""

    scratch: str | None = None

    def __init__(self, options: Options, function: Callable[[Task, Recipe], Outcome] = prepare) -> None:
        count = options.workers or available_cores()
        self._all = [Preparer(options.recipe, options.limits, function) for _ in range(count)]
        self._idle: queue.LifoQueue[Preparer] = queue.LifoQueue()
        for preparer in self._all:
            self._idle.put(preparer)
        self._threads = ThreadPoolExecutor(count)

    def run(self, tasks: Iterable[Task], staging: Staging) -> Iterator[Task]:
        running: dict[Future[Outcome], Task] = {}

        def collect(until: int) -> Iterator[Task]:
            while len(running) > until:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    staging.put(running[future].ticket, future.result())
                    yield running.pop(future)

        for task in tasks:
            running[self._threads.submit(self._prepare, task)] = task
            yield from collect(until=3 * len(self._all))
        yield from collect(until=0)

    def _prepare(self, task: Task) -> Outcome:
        preparer = self._idle.get()
        try:
            return preparer(task)
        finally:
            self._idle.put(preparer)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for preparer in self._all:
            preparer.close()
