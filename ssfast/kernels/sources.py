"""A digest of the kernels' source, as this process has imported it.

It covers all of kernels/, because Numba would miss an edit to a callee's file.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable


def _contents(folder: Traversable) -> Iterator[bytes]:
    """Yield the sources in a folder, which may be inside a zip file."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()
        elif entry.is_dir() and entry.name.isidentifier() and entry.name != "__pycache__":
            yield from _contents(entry)


def _stored_digest() -> str | None:
    """Hash the kernels' files as they are now.

    None if they cannot be read, as in a frozen program.
    """
    with contextlib.suppress(Exception):  # each kind of importer fails in its own way
        if source := b"".join(_contents(files(__package__))):
            return hashlib.sha256(source).hexdigest()
    return None


_BEFORE_IMPORTS = _stored_digest()


@functools.lru_cache(maxsize=1)
def _digest_after(modules: frozenset[str]) -> str | None:
    return _BEFORE_IMPORTS if _stored_digest() == _BEFORE_IMPORTS else None


def imported_digest() -> str | None:
    """Return the hash of the imported kernels, or None if their files changed meanwhile, so that
    versions may be mixed.
    """
    return _digest_after(frozenset(name for name in [*sys.modules] if name.startswith(__package__)))
