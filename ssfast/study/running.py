"""What both studies share: where their trials run, and how their rows are gathered."""

import contextlib
from collections.abc import Callable, Generator, Iterable
from typing import NoReturn, TypeVar

from ..bulk.ordered import Executor, ordered_map
from ..bulk.pool import local_pool
from ..core.checks import Progress
from ..core.parallel import resolve_workers
from .record import StudyFiles
from .rows import Row

Item = TypeVar("Item")
Result = TypeVar("Result")


def _lost(item: object, reason: str) -> NoReturn:
    raise MemoryError(f"a trial failed: {reason}")


class Runner:
    """Local workers last for a whole study, and not only for one point."""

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
    except KeyboardInterrupt as interruption:
        vars(interruption)["rows"] = rows
        raise
    finally:
        points.close()
        record.plot(rows)
    return rows
