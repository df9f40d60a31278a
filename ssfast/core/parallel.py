"""One thread pool for the process, which survives a fork, and the count of usable cores."""

import concurrent.futures
import contextlib
import functools
import itertools
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .checks import whole_number

Control = NDArray[np.int64]  # [next unclaimed item, stop flag]; see kernels/simd/control.py
T = TypeVar("T")

MAX_THREADS = 256


@functools.cache
def _pool() -> concurrent.futures.Executor:
    return concurrent.futures.ThreadPoolExecutor(MAX_THREADS, "ssfast")  # starts them as needed


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@functools.cache
def cpu_quota(root: Path = Path("/")) -> int:
    """Return the cores' worth of time that this process's control groups allow, rounded up."""
    try:
        memberships = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return MAX_THREADS
    quotas = [MAX_THREADS]
    for membership in memberships:
        controllers, _, name = membership.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        group = Path(name.lstrip("/"))
        # A parent's limit binds too, and a container sees its own group as the top one.
        # The folder may list the controllers in another order, and then has a link named "cpu".
        mounts = {controllers, "cpu"} if controllers else {""}
        for mount, level in itertools.product(mounts, (group, *group.parents)):
            folder = root / "sys/fs/cgroup" / mount / level
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):  # "max" is no limit
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas)


def _has_started_dask_workers() -> bool:
    """Say whether Dask has started workers from this process.

    It then sets OMP_NUM_THREADS=1 and one other variable, for them to inherit.
    """
    if "distributed.nanny" not in sys.modules or "MALLOC_TRIM_THRESHOLD_" not in os.environ:
        return False
    return sys.modules["multiprocessing"].parent_process() is None


def _openmp_setting_at_start() -> str:
    with contextlib.suppress(OSError):
        for entry in Path("/proc/self/environ").read_bytes().split(b"\0"):
            if entry.startswith(b"OMP_NUM_THREADS="):
                return entry.partition(b"=")[2].decode(errors="replace")
    return ""


_users_openmp_setting: str | None = None  # as it was last seen before Dask changed it


def _openmp_setting() -> str:
    global _users_openmp_setting
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting != "1" or not _has_started_dask_workers():
        _users_openmp_setting = setting
    elif _users_openmp_setting is None:
        _users_openmp_setting = _openmp_setting_at_start()
    return _users_openmp_setting


def _thread_limit() -> int:
    """Read the limit that joblib and batch schedulers set. A list has the outer level first."""
    for setting in os.environ.get("NUMBA_NUM_THREADS", ""), _openmp_setting():
        first = setting.partition(",")[0].strip()
        if first.isdecimal() and int(first) > 0:
            return int(first)
    return MAX_THREADS


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, cpu_quota(), _thread_limit())


def resolve_workers(workers: object) -> int:
    return usable_cores() if workers is None else min(whole_number("workers", workers), MAX_THREADS)


def share(task: Callable[[Control], T], threads: int) -> list[T]:
    """Run `task(control)` on up to `threads` threads, this one included, and return the results.

    Each copy must claim work until none is left, so a helper that has not started by then is
    not needed. That is also why calls can nest without deadlock.
    """
    control = np.zeros(2, np.int64)
    if threads <= 1:
        return [task(control)]
    helpers = []
    with contextlib.suppress(RuntimeError):  # once Python is exiting, it gives no more threads
        for _ in range(threads - 1):
            helpers.append(_pool().submit(task, control))
    try:
        return [task(control), *(helper.result() for helper in helpers if not helper.cancel())]
    except BaseException:
        control[:] = 1 << 62, 1
        for helper in helpers:
            if not helper.cancel():
                helper.exception()  # wait: it must not write to the caller's arrays afterwards
        raise
