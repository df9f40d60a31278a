"""Turn files and folders into a stream of files, in a fixed order."""

import os
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from ..media.kinds import EXTENSIONS, FilePath, describe, extension
from ..media.output import TEMPORARY_PREFIX

_NOT_INPUTS = TEMPORARY_PREFIX, "._"  # macOS leaves a "._" attribute file beside each file
MEDIA = frozenset(EXTENSIONS["image"] + EXTENSIONS["audio"])


class Input(NamedTuple):
    path: FilePath  # as it is reported
    location: str  # absolute, because a worker may have another working folder
    error: str | None = None  # why a folder could not be listed


def path_list(paths: FilePath | Iterable[FilePath]) -> Iterable[FilePath]:
    if isinstance(paths, str | os.PathLike):
        return [paths]
    if not isinstance(paths, Iterable):
        raise ValueError(f"paths must be a path or an iterable of them, not {type(paths).__name__}")
    return paths


class Walk:
    """A named file is always an input. A folder gives its files that have one of `extensions`.

    Folders are walked in order of name, without following links to other folders.
    """

    def __init__(
        self,
        paths: FilePath | Iterable[FilePath],
        extensions: Collection[str] = MEDIA,
        avoid: FilePath | None = None,
    ) -> None:
        """`avoid` is a folder not to enter, such as the one that outputs go to."""
        self._paths, self._extensions = path_list(paths), extensions
        self._avoid = None if avoid is None else os.path.realpath(avoid)
        self.passed_over = 0

    def __iter__(self) -> Iterator[Input]:
        for path in self._paths:
            if not isinstance(path, str | os.PathLike):
                raise ValueError(f"a path is needed, not {type(path).__name__}")
            if os.path.isdir(path):
                yield from self._inside(os.fspath(path), os.path.join(os.getcwd(), path))
            else:
                yield Input(path, os.path.join(os.getcwd(), path))

    def _inside(self, folder: str, location: str) -> Iterator[Input]:
        try:
            with os.scandir(folder) as entries:
                names = sorted(
                    (entry.name, entry.is_dir(follow_symlinks=False)) for entry in entries
                )
        except OSError as error:
            yield Input(folder, location, describe(error))
            return
        for name, is_folder in names:
            child = Input(os.path.join(folder, name), os.path.join(location, name))
            if is_folder:
                if os.path.realpath(child.path) != self._avoid:
                    yield from self._inside(os.fspath(child.path), child.location)
            elif extension(name) in self._extensions and not name.startswith(_NOT_INPUTS):
                yield child
            else:
                self.passed_over += 1


def reason(source: Input, error: Exception) -> str:
    """Why `source` failed, without repeating its name."""
    return describe(error).removeprefix(f"{source.location}: ")
