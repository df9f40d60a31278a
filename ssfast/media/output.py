"""Write a file so that it appears whole or not at all, and never over an input."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from .kinds import BadFileError, FilePath

TEMPORARY_PREFIX = ".ssfast-"


def refuse_overwrite(out: FilePath, *inputs: FilePath) -> None:
    for source in inputs:
        if os.path.exists(out) and os.path.exists(source) and os.path.samefile(out, source):
            raise BadFileError(out, "the output would overwrite an input; choose another name")


def _publish_new(temporary: Path, target: Path) -> None:
    try:
        os.link(temporary, target)  # unlike a rename, it fails if the name is taken
    except OSError:
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target)) from None
        os.replace(temporary, target)  # a file system without links


@contextlib.contextmanager
def written_whole(path: FilePath, *, secret: bool = False) -> Iterator[Path]:
    """Yield a temporary file beside `path`, and rename it to `path` if no error ends the block.

    A `secret` is readable by its owner alone, and replaces nothing.
    """
    target = Path(os.path.abspath(path) if secret else os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise BadFileError(path, "exists, and is not a regular file")
    temporary = target.with_name(f"{TEMPORARY_PREFIX}{secrets.token_hex(6)}{target.suffix}")
    try:
        os.close(os.open(temporary, os.O_CREAT | os.O_EXCL, 0o600 if secret else 0o666))
        if target.exists() and not secret:
            shutil.copymode(target, temporary)
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        (_publish_new if secret else os.replace)(temporary, target)
    except OSError as error:
        if error.filename is None or str(error.filename) == str(temporary):
            cause = error.strerror or f"cannot be written; the disk may be full ({error})"
            raise OSError(error.errno, cause, os.fspath(path)) from None
        raise
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
