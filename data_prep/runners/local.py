"""The default runner: a worker for each core of this machine."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from brdf_jax.runtime.isolation.pool import Dispatcher, available_cores
from data_prep.options import Options, Recipe
from data_prep.staging import Staging
from data_prep.tasks import Outcome, Preparer, Task, prepare


class Runner(Protocol):
    scratch: str | None
    """A folder that all workers can reach, if the output folder is not one."""

    def run(self, tasks: Iterable[Task], staging: Staging) -> Iterator[Task]:
        """Puts each task's outcome in `staging`, and yields the tasks in any order once it is there."""

    def close(self) -> None: ...


class LocalRunner:
    scratch: str | None = None

    def __init__(self, options: Options, function: Callable[[Task, Recipe], Outcome] = prepare) -> None:
        count = options.workers or available_cores()
        self._pool = Dispatcher([Preparer(options.recipe, options.limits, function) for _ in range(count)])

    def run(self, tasks: Iterable[Task], staging: Staging) -> Iterator[Task]:
        for task, outcome in self._pool.dispatch(Preparer.__call__, tasks, lookahead=3, ordered=False):
            staging.put(task.ticket, outcome)
            yield task

    def close(self) -> None:
        self._pool.close()
