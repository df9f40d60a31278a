"""Write a file so that it appears whole or not at all, and never over an input."""

import contextlib
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from .kinds import BadFileError, FilePath, extension

TEMPORARY_PREFIX = ".ssfast-"
_OWNER = "S-1-3-4"  # Windows' name for whoever owns a file
BUFFER = 1 << 16  # bytes: the bits of a small picture then take one write

_unfinished: dict[str, int] = {}  # each temporary file that is open, and the process that has it


def remove_unfinished() -> None:
    """Remove this process's temporary files, when it is about to end without unwinding."""
    for temporary, process in list(_unfinished.items()):
        if process == os.getpid():
            with contextlib.suppress(OSError):
                os.unlink(temporary)


def refuse_overwrite(out: FilePath, *inputs: FilePath) -> None:
    real = os.path.realpath(out)  # "new/../x" is x as soon as the folder is made
    for source in inputs:
        if os.path.exists(real) and os.path.exists(source) and os.path.samefile(real, source):
            raise BadFileError(out, "the output would overwrite an input; choose another name")


def _open_secret(path: str, flags: int) -> int:
    if sys.platform != "win32":
        return os.open(path, flags, 0o600)
    # Windows ignores the mode, so replace the access list while the file is still empty.
    import subprocess

    descriptor = os.open(path, flags)
    icacls = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "icacls.exe")
    try:
        command = [icacls, path, "/inheritance:r", "/grant:r", f"*{_OWNER}:F"]
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        warnings.warn("access to the file could not be limited to its owner", stacklevel=6)
    return descriptor


def _publish_new(temporary: str, target: str) -> None:
    """Give a temporary file its name, or raise FileExistsError if the file system takes that for
    one that it has.
    """
    try:
        os.link(temporary, target)  # unlike a rename, it fails if the name is taken
    except OSError:
        # A file system without links, such as exFAT. Only one caller can create the name.
        open(target, "xb").close()
        try:
            os.replace(temporary, target)
        except BaseException:
            if os.path.exists(temporary):
                os.unlink(target)
            raise
    else:
        os.unlink(temporary)


def _mode_of(path: str) -> int | None:
    """Return the mode of the directory entry itself, if there is one."""
    try:
        return os.lstat(path).st_mode
    except OSError:
        return None


@contextlib.contextmanager
def opened_whole(
    path: FilePath, *, secret: bool = False, replace: bool = True
) -> Iterator[BinaryIO]:
    """Yield a temporary file beside `path`, and rename it to `path` if no error ends the block.

    A `secret` is readable by its owner alone. Without `replace`, a name that is taken by then
    raises FileExistsError.
    """
    target = os.fspath(path)
    mode = _mode_of(target)
    if mode is not None and stat.S_ISLNK(mode) and replace:
        target = os.path.realpath(target)
        mode = _mode_of(target)
    if mode is not None and not (stat.S_ISREG(mode) or stat.S_ISLNK(mode)):
        raise BadFileError(path, "exists, and is not a regular file")
    if not os.path.isabs(target):  # the working folder may change meanwhile
        target = os.path.join(os.getcwd(), target)
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, TEMPORARY_PREFIX + os.urandom(6).hex() + extension(name))
    _unfinished[temporary] = os.getpid()
    try:
        with open(temporary, "xb", BUFFER, opener=_open_secret if secret else None) as file:
            if mode is not None and replace:
                os.chmod(temporary, stat.S_IMODE(mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        (os.replace if replace else _publish_new)(temporary, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and (
            error.filename is None or str(error.filename) == temporary
        ):
            cause = error.strerror or f"cannot be written; the disk may be full ({error})"
            raise OSError(error.errno, cause, os.fspath(path)) from None
        raise
    finally:
        del _unfinished[temporary]


@contextlib.contextmanager
def written_whole(path: FilePath, *, secret: bool = False, replace: bool = True) -> Iterator[Path]:
    """Do as `opened_whole` does, for a writer that opens the file itself."""
    with opened_whole(path, secret=secret, replace=replace) as file:
        yield Path(file.name)
