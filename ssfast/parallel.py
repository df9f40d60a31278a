"""One thread pool for the process, which survives a fork."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .checks import whole_number

Control = NDArray[np.int64]  # [next unclaimed item, stop flag]; see kernels/control.py
T = TypeVar("T")

MAX_THREADS = 256
_pool = ThreadPoolExecutor(MAX_THREADS, "ssfast")  # starts a thread only when it needs one


def _replace_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(MAX_THREADS, "ssfast")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_pool)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def resolve_workers(workers: Any) -> int:
    return usable_cores() if workers is None else min(whole_number("workers", workers), MAX_THREADS)


def share(task: Callable[[Control], T], threads: int) -> list[T]:
    """Run `task(control)` on up to `threads` threads, this one included, and return the results.

    Each copy must claim work until none is left, so a helper that has not started by then is
    not needed. That is also why calls can nest without deadlock.
    """
    control = np.zeros(2, np.int64)
    if threads <= 1:
        return [task(control)]
    helpers = [_pool.submit(task, control) for _ in range(threads - 1)]
    try:
        return [task(control), *(helper.result() for helper in helpers if not helper.cancel())]
    except BaseException:
        control[:] = 1 << 62, 1
        for helper in helpers:
            if not helper.cancel():
                helper.exception()  # wait: it must not write to the caller's arrays afterwards
        raise
