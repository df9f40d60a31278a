"""The local pool for many files.

Reading a small file is mostly Python, which threads cannot run in parallel, so on Linux the workers
are forked processes: they start at once, with the kernels loaded, and need no `__main__` guard in
the caller's program. Where forking is unsafe or forbidden, they are threads.
"""

import contextlib
import importlib._bootstrap
import multiprocessing
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import NoReturn

from ..media.output import remove_unfinished

GRACE_SECONDS = 0.3  # for a file that is being written to be finished
IMPORT_SECONDS = 3.0  # that another thread's imports are waited for; Numba's takes under one
START_SECONDS = 10.0  # a worker that has not answered by then has died or hangs
_SOUND, _UNSOUND = b"+", b"-"


def _another_thread_is_importing() -> bool:
    """Say whether another thread holds an import lock.

    A forked child would wait for that module's lock for ever. Python has no public test.
    """
    references = list(getattr(importlib._bootstrap, "_module_locks", {}).values())
    owners = {getattr(reference(), "owner", None) for reference in references}
    return bool(owners - {None, threading.get_ident()})


def _end(*_: object) -> NoReturn:
    remove_unfinished()
    os._exit(1)


def _start_worker(alarm: int, parents_end: int, report: int) -> None:
    """Set up a forked worker.

    `alarm` becomes readable when the parent calls the work off, or dies.
    """
    os.close(parents_end)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _end)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, _end)
    os.write(report, _UNSOUND if _another_thread_is_importing() else _SOUND)

    def watch() -> None:
        _wait_to_read(alarm, None)
        time.sleep(GRACE_SECONDS)
        # The main thread ends best, since it cannot then open one more file. But it may be stuck.
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        _end()

    threading.Thread(target=watch, daemon=True).start()


def _wait_to_read(descriptor: int, seconds: float | None) -> bool:
    poll = select.poll()
    poll.register(descriptor, select.POLLIN)
    return bool(poll.poll(None if seconds is None else 1000 * seconds))


def _pipe(stack: contextlib.ExitStack) -> tuple[int, int]:
    ends = os.pipe()
    for end in ends:
        stack.callback(os.close, end)
    return ends


def _fork(workers: int, stack: contextlib.ExitStack) -> Executor | None:
    """Fork a pool, or return None if a worker was forked in the middle of another
    thread's import.
    """
    alarm, parents_end = _pipe(stack)
    reports, report = _pipe(stack)
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _start_worker, (alarm, parents_end, report))
    stack.callback(pool.shutdown, cancel_futures=True)
    stack.callback(os.write, parents_end, b"stop")
    pool.submit(int)  # the first task forks them all
    for _ in range(workers):
        if not _wait_to_read(reports, START_SECONDS) or os.read(reports, 1) != _SOUND:
            return None
    return pool


@contextlib.contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    deadline = time.monotonic() + IMPORT_SECONDS
    while can_fork and time.monotonic() < deadline:
        if _another_thread_is_importing():
            time.sleep(0.01)
            continue
        with contextlib.ExitStack() as stack:
            if (pool := _fork(workers, stack)) is not None:
                yield pool
                return
    threads = ThreadPoolExecutor(workers, "ssfast-files")
    try:
        yield threads
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
