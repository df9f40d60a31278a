"""A parallel map that yields in input order and holds only a window of the work."""

import functools
import itertools
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from ..parallel import resolve_workers, usable_cores
from .pool import local_pool

Item = TypeVar("Item")
Result = TypeVar("Result")

LARGEST_BATCH = 256
# How long a task should take: long enough to hide its dispatch, short enough to stop promptly.
LOCAL_SECONDS, CLUSTER_SECONDS = 0.05, 0.25


def _run_batch(function: Callable[[Item], Result], batch: list[Item]) -> tuple[list[Result], float]:
    start = time.perf_counter()
    return [function(item) for item in batch], time.perf_counter() - start


def _windowed(
    function: Callable[[Item], Result], items: Iterator[Item], executor: Any
) -> Iterator[Result]:
    if hasattr(executor, "nthreads"):  # a distributed.Client
        # Not pure: a file can change between two calls that look alike.
        submit = functools.partial(executor.submit, pure=False)
        slots, seconds = sum(executor.nthreads().values()), CLUSTER_SECONDS
    else:
        submit = executor.submit
        slots, seconds = getattr(executor, "_max_workers", usable_cores()), LOCAL_SECONDS
    pending: deque[Any] = deque()
    size = 1
    try:
        while True:
            while len(pending) < 3 * max(slots, 1) and (
                batch := list(itertools.islice(items, size))
            ):
                pending.append(submit(functools.partial(_run_batch, function, batch)))
                if pending[0].done():
                    break
            if not pending:
                return
            results, spent = pending[0].result()
            pending.popleft()
            size = max(
                1, min(int(seconds * len(results) / (spent + 1e-9)), 2 * size, LARGEST_BATCH)
            )
            yield from results
    finally:
        for future in pending:
            future.cancel()


def _locally(
    function: Callable[[Item], Result], items: Iterator[Item], workers: int
) -> Iterator[Result]:
    # The first item is done here, so that the kernels are loaded once and the workers inherit them.
    yield from map(function, itertools.islice(items, 1 if workers > 1 else None))
    for second in items:
        with local_pool(workers) as pool:
            yield from _windowed(function, itertools.chain([second], items), pool)


def ordered_map(
    function: Callable[[Item], Result], items: Iterable[Item], executor: Any, workers: int | None
) -> Iterator[Result]:
    """On `executor` (a `concurrent.futures` one or a `distributed.Client`), or on local workers."""
    count = resolve_workers(workers)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise ValueError("executor must be a concurrent.futures executor or a Dask client")
        return _windowed(function, iter(items), executor)
    return _locally(function, iter(items), count)
