"""Keep a second run from writing results that a first is still writing."""

import contextlib
import errno
import os
import sys
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..media.kinds import BadFileError, FilePath

_locked: weakref.WeakSet[BinaryIO] = weakref.WeakSet()


def _close_inherited() -> None:
    for file in list(_locked):
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited)


def lock(file: BinaryIO, path: FilePath) -> None:
    """Lock a file until this process closes it or ends. Forked workers do not inherit the lock."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(1 << 30)  # a Windows lock stops readers too, so keep it off the lines
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Not lockf, whose lock ends when the process closes any other handle to the file.
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            _locked.add(file)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):  # any other means that there are no locks
            raise BadFileError(path, "another run is writing these results") from None


@contextlib.contextmanager
def locked(lock_file: Path, results: FilePath) -> Iterator[None]:
    """Hold a lock on results that are replaced by renaming, and so cannot be locked themselves."""
    while True:
        with open(lock_file, "ab") as file:
            lock(file, results)
            # The run before may have removed the file since it was opened here.
            opened = os.fstat(file.fileno())
            if not (lock_file.exists() and os.path.samestat(lock_file.stat(), opened)):
                continue
            try:
                yield
            finally:
                with contextlib.suppress(OSError):  # Windows cannot remove an open file
                    lock_file.unlink()
            return
