"""Where compiled kernels are kept, and under which names."""

import functools
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import llvmlite
import numba

from ..sources import imported_digest

SOURCES = Path(__file__).parent.parent


def folders() -> list[Path]:
    """Return the cache's folders, in order of preference.

    No part of a path depends on where ssfast is installed.
    """
    if imported_digest() is None:  # no name would be safe for code of an unknown version
        return []
    if numba.config.CACHE_DIR:
        chosen = Path(numba.config.CACHE_DIR, "ssfast").absolute()
        return [chosen] if can_write(chosen) else [chosen, *_usual_folders()]
    return _usual_folders()


def _usual_folders() -> list[Path]:
    if sys.platform == "win32":
        user = os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    elif sys.platform == "darwin":
        user = "~/Library/Caches"
    else:
        user = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    home = Path(os.path.expanduser(user), "ssfast")
    return [SOURCES / "__pycache__", *([home] if home.is_absolute() else [])]


@functools.cache
def can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def writable_folder() -> Path | None:
    return next(filter(can_write, folders()), None)


def entry_name(function_name: str, variant: str, target: str) -> str:
    """Return a cache name that no other piece of machine code can have.

    Numba numbers the entries under one name as they come. Two processes that saved different code
    under one name at the same moment could therefore swap their entries.
    """
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    identity = repr((imported_digest(), variant, target, versions))
    return f"{function_name}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}"


def holds(folder: Path, entry: str) -> bool:
    try:
        return any(entry in name and name.endswith(".nbc") for name in os.listdir(folder))
    except OSError:
        return False


def folder_holding(entry: str) -> Path | None:
    """Return the first folder that holds this entry. It need not be writable."""
    return next((folder for folder in folders() if holds(folder, entry)), None)
