"""A parallel map that keeps the order, holds only a window of the work, and outlives a worker."""

import contextlib
import functools
import itertools
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from ..core.parallel import resolve_workers, usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
Executor: TypeAlias = Any  # one from concurrent.futures, or a distributed.Client, which is optional

LARGEST_BATCH = 256
# How long a task should take: long enough to hide its dispatch, short enough to stop promptly.
LOCAL_SECONDS, CLUSTER_SECONDS = 0.05, 0.25
KILLED = "its worker was killed while on it: it may be out of memory, or crash a decoder"


def _run_batch(function: Callable[[Item], Result], batch: list[Item]) -> tuple[list[Result], float]:
    start = time.perf_counter()
    return [function(item) for item in batch], time.perf_counter() - start


class _Workers:
    """An executor, or a local pool, which is started again when one of its processes dies."""

    def __init__(self, executor: Executor | None, count: int) -> None:
        self._stack = contextlib.ExitStack()
        self._count = count
        self._given = executor
        self._executor: Executor = executor or self._local_pool()
        self._is_cluster = hasattr(executor, "nthreads")
        self.seconds = CLUSTER_SECONDS if self._is_cluster else LOCAL_SECONDS
        self._slots = getattr(self._executor, "_max_workers", usable_cores())
        self._counted = 0.0

    def _local_pool(self) -> Executor:
        from .pool import local_pool  # a command on one file need not load multiprocessing

        return self._stack.enter_context(local_pool(self._count))

    def slots(self) -> int:
        if self._is_cluster and time.monotonic() > self._counted + CLUSTER_SECONDS:  # more may join
            self._slots = sum(self._executor.nthreads().values())
            self._counted = time.monotonic()
        return max(self._slots, 1)

    def submit(self, task: Callable[[], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        try:
            # Not pure: a file can change between two calls that look alike.
            future = self._executor.submit(task, **{"pure": False} if self._is_cluster else {})
        except BrokenExecutor as error:
            future.set_exception(error)
        return future

    def mend(self) -> None:
        if self._is_cluster:  # it restarts its own workers
            return
        if self._executor is self._given:
            warnings.warn(
                "the executor has lost a process, so local workers take over", stacklevel=2
            )
        self.close()
        self._executor = self._local_pool()

    def close(self) -> None:
        self._stack.close()


def _outcome(future: Future[Result]) -> Result | None:
    """Return a task's result, or None if its worker died."""
    try:
        return future.result()
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            return None
        raise


class _Task(NamedTuple, Generic[Item, Result]):
    batch: list[Item]
    future: Future[tuple[list[Result], float]]


def _one_by_one(
    function: Callable[[Item], Result],
    items: list[Item],
    failed: Callable[[Item, str], Result],
    workers: _Workers,
) -> Iterator[Result]:
    """Run singly the items that may have killed a worker.

    With nothing else running, a death names the one.
    """
    workers.mend()
    for item in items:
        outcome = _outcome(workers.submit(functools.partial(_run_batch, function, [item])))
        if outcome is None:
            workers.mend()
        yield failed(item, KILLED) if outcome is None else outcome[0][0]


def _windowed(
    function: Callable[[Item], Result],
    items: Iterator[Item],
    failed: Callable[[Item, str], Result],
    executor: Executor | None,
    count: int,
) -> Generator[Result, None, None]:
    pending: deque[_Task[Item, Result]] = deque()
    workers = _Workers(executor, count)
    size = 1
    try:
        while True:
            while len(pending) < 3 * workers.slots() and (
                batch := list(itertools.islice(items, size))
            ):
                task = functools.partial(_run_batch, function, batch)
                pending.append(_Task(batch, workers.submit(task)))
                if pending[0].future.done():
                    break
            if not pending:
                return
            outcome = _outcome(pending[0].future)
            if outcome is None:
                suspects = [item for task in pending for item in task.batch]
                while pending:
                    pending.pop().future.cancel()
                yield from _one_by_one(function, suspects, failed, workers)
                continue
            pending.popleft()
            results, spent = outcome
            size = max(
                1,
                min(int(workers.seconds * len(results) / (spent + 1e-9)), 2 * size, LARGEST_BATCH),
            )
            yield from results
    finally:
        for waiting in pending:
            waiting.future.cancel()
        workers.close()


def _locally(
    function: Callable[[Item], Result],
    items: Iterator[Item],
    failed: Callable[[Item, str], Result],
    count: int,
    warm_up: Callable[[], object] | None,
) -> Iterator[Result]:
    first = list(itertools.islice(items, 2 if count > 1 else 0))
    if len(first) < 2:
        yield from map(function, itertools.chain(first, items))
        return
    if warm_up is not None:
        warm_up()
    yield from _windowed(function, itertools.chain(first, items), failed, None, count)


def ordered_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    failed: Callable[[Item, str], Result],
    executor: Executor | None,
    workers: int | None,
    warm_up: Callable[[], object] | None = None,
) -> Iterator[Result]:
    """Map a function over items in their order, on `executor` or on local workers.

    `failed(item, reason)` stands in for an item that kills its worker. `warm_up` loads what local
    workers are to inherit.
    """
    count = resolve_workers(workers)
    if executor is None:
        return _locally(function, iter(items), failed, count, warm_up)
    if not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures executor or a Dask client")
    return _windowed(function, iter(items), failed, executor, count)
