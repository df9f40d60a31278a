"""The local pool for many files.

Reading a small file is mostly Python, which threads cannot run in parallel, so on Linux the workers
are forked processes: they start at once, with the kernels loaded, and need no `__main__` guard in
the caller's program. Where forking is unsafe or forbidden, they are threads.
"""

import contextlib
import multiprocessing
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

from ..media.output import remove_unfinished

GRACE_SECONDS = 0.3  # for a file that is being written to be finished


def _exit_with_parent(alarm: int, parents_end: int) -> None:
    """The pipe becomes readable when the parent calls the work off, or dies."""
    os.close(parents_end)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def watch() -> None:
        poll = select.poll()
        poll.register(alarm, select.POLLIN)
        poll.poll()
        time.sleep(GRACE_SECONDS)
        remove_unfinished()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        threads = ThreadPoolExecutor(workers, "ssfast-files")
        try:
            yield threads
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        return
    ends = os.pipe()
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), _exit_with_parent, ends
    )
    try:
        yield pool
    finally:
        os.write(ends[1], b"stop")
        pool.shutdown(cancel_futures=True)
        for end in ends:
            os.close(end)
