"""Compile several kernels side by side, in other processes, which leave them in the cache.

Numba compiles one function at a time in a process. A process claims a kernel by making a folder of
its number. Whatever a helper fails to deliver is compiled here afterwards.
"""

import contextlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence

from ..core.checks import Progress
from .simd import cache
from .simd.compiler import Kernel

MOST_HELPERS = 15  # each takes about 300 MB
POLL_SECONDS = 0.1
_HELPER = f"""
import sys
_, claims, numbers, *sys.path[:] = sys.argv
from {__name__} import help_with
help_with(claims, numbers)
"""


def _claimed(claims: str, numbers: Iterable[int]) -> Iterator[int]:
    """Yield the kernels that no other process has claimed.

    It ends if the folder of claims is removed.
    """
    for number in numbers:
        try:
            os.mkdir(os.path.join(claims, str(number)))
        except FileExistsError:
            continue
        except OSError:
            return
        yield number


def _end_with_parent(claims: str) -> None:
    """End this helper process when its parent ends.

    The parent never writes to a helper's standard input, which closes when the parent dies.
    """
    os.read(0, 1)
    shutil.rmtree(claims, ignore_errors=True)
    os._exit(1)


def help_with(claims: str, numbers: str) -> None:
    threading.Thread(target=_end_with_parent, args=(claims,), daemon=True).start()
    from .catalogue import EVERY_KERNEL

    for number in _claimed(claims, map(int, numbers.split())):
        EVERY_KERNEL[number].load()
    os._exit(0)  # its parent is waiting, and Python's clean-up is slow


def _can_have_helpers() -> bool:
    """Say whether helper processes can be started.

    A host program may not be Python at all, and a pool's worker has no core to spare.
    """
    pools = sys.modules.get("multiprocessing")
    return (
        os.path.basename(sys.executable or "").lower().startswith("python")
        and not (pools and pools.parent_process())
        and cache.writable_folder() is not None
    )


def _share(kernels: Sequence[Kernel], helpers: int, report: Progress) -> None:
    import subprocess

    from .catalogue import EVERY_KERNEL

    def count() -> None:
        report(sum(kernel.is_ready() for kernel in kernels), len(kernels))

    # A kernel that calls others cannot be compiled before they are.
    numbers = sorted(EVERY_KERNEL.index(kernel) for kernel in kernels if not kernel.calls)
    with contextlib.ExitStack() as stack:
        claims = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        # -P keeps the working folder, which may hold anybody's files, off the helper's path.
        command = [sys.executable, "-P", "-c", _HELPER, claims, " ".join(map(str, numbers))]
        nowhere = subprocess.DEVNULL
        processes = []
        for _ in range(min(helpers, len(numbers) - 1, MOST_HELPERS)):
            process = subprocess.Popen(
                [*command, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=nowhere,
                stderr=nowhere,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        for number in _claimed(claims, numbers):
            EVERY_KERNEL[number].load()
            count()
        for process in processes:
            while process.poll() is None:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
                count()


def build(kernels: Iterable[Kernel], workers: int, progress: Progress | None = None) -> int:
    """Compile those that are not ready, on up to `workers` cores. Returns how many there were."""
    missing = [kernel for kernel in kernels if not kernel.is_ready()]
    report = progress or (lambda done, total: None)
    if len(missing) > 1 and workers > 1 and _can_have_helpers():
        with contextlib.suppress(OSError, RuntimeError):  # no more processes are to be had
            _share(missing, workers - 1, report)
    for kernel in missing:
        if not kernel.is_ready():
            kernel.load()
            report(sum(kernel.is_ready() for kernel in missing), len(missing))
    return len(missing)
