"""What both studies share: where their trials run, and how their rows are gathered."""

import contextlib
import pickle
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, NamedTuple, NoReturn, TypeVar

from ..bulk.ordered import Executor, ordered_map
from ..bulk.pool import local_pool
from ..core.checks import Progress
from ..core.parallel import resolve_workers
from ..kernels.simd.compiler import Kernel
from .record import StudyFiles
from .rows import Row

Item = TypeVar("Item")
Result = TypeVar("Result")


class Timed(NamedTuple, Generic[Result]):
    result: Result
    seconds: float


def timed(call: Callable[[Item], Result], argument: Item) -> Timed[Result]:
    """Time a call. If it had to load or compile a kernel, it is made and timed again."""
    while True:
        loaded = Kernel.loaded
        start = time.perf_counter()
        result = call(argument)
        seconds = time.perf_counter() - start
        if Kernel.loaded == loaded:
            return Timed(result, seconds)


def _lost(item: object, reason: str) -> NoReturn:
    raise MemoryError(f"a trial failed: {reason}")


class Runner:
    """Runs a study's trials on an executor, or on local workers that last for the whole study."""

    def __init__(
        self, stack: contextlib.ExitStack, executor: Executor | None, workers: int | None
    ) -> None:
        self._count = resolve_workers(workers)
        if executor is None and self._count > 1:
            executor = stack.enter_context(local_pool(self._count))
        self._executor = executor

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Generator[Result, None, None]:
        if self._executor is not None and not isinstance(self._executor, ThreadPoolExecutor):
            pickle.dumps(function)  # a process pool breaks if it is the first to find a fault
        yield from ordered_map(function, items, _lost, self._executor, self._count)


def collected(
    points: Generator[Row | None, None, None], record: StudyFiles, progress: Progress | None
) -> list[Row]:
    """Keep the record up to date as the points come. None stands for one that is left out."""
    rows: list[Row] = []
    report = progress or (lambda done, total: None)
    try:
        report(0, record.total)
        for done, row in enumerate(points, 1):
            if row is not None:
                rows.append(row)
                record.save(rows)
            report(done, record.total)
        record.finish(rows)
    except (KeyboardInterrupt, ValueError) as interruption:
        vars(interruption)["rows"] = rows
        raise
    finally:
        points.close()
        record.plot(rows)
    return rows
