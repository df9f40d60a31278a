"""Turn files and folders into a stream of files, in a fixed order, and say what became of each."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from ..core.floats import with_usual_errstate
from ..media.kinds import HEAD, RAW_EXTENSIONS, READABLE, FilePath, describe, extension, sure_format
from ..media.output import TEMPORARY_PREFIX

Result = TypeVar("Result")

_NOT_INPUTS = TEMPORARY_PREFIX, "._"  # macOS leaves a "._" attribute file beside each file
MEDIA = frozenset(READABLE["image"] | READABLE["audio"])
_FORMATS = READABLE["image"] | READABLE["audio"]


class Input(NamedTuple):
    path: FilePath  # as it is reported
    location: str  # absolute, because a worker may have another working folder
    error: str | None = None  # why a folder could not be listed


@dataclass(frozen=True)
class FileOutput:
    """What became of one input of `decode_files`, `decode_blind_files` or `embed_files`.

    Attributes
    ----------
    path : path
        The input, or the cover.
    output : str or None
        The .npy file that holds its bits, or the marked copy.
    error : str or None
        Why there is none.

    Examples
    --------
    >>> V = ssfast.make_carriers(8, 4)
    >>> [result.output for result in ssfast.decode_files("photo.png", V, "bits")]
    ['bits/photo.png.npy']
    """

    path: FilePath
    output: str | None = None
    error: str | None = None


_real_folder = functools.lru_cache(maxsize=64)(os.path.realpath)


def path_identity(path: FilePath) -> str:
    """Return a key that is the same for every spelling of one path.

    Only Linux usually tells letter cases apart.
    """
    folder, name = os.path.split(os.path.join(os.getcwd(), path))
    real = os.path.join(_real_folder(folder), name)
    return real if sys.platform == "linux" else real.casefold()


def path_list(paths: FilePath | Iterable[FilePath]) -> Iterable[FilePath]:
    if isinstance(paths, str | os.PathLike):
        return [paths]
    if not isinstance(paths, Iterable):
        raise ValueError(f"paths must be a path or an iterable of them, not {type(paths).__name__}")
    return paths


class Walk:
    """A named file is always an input. A folder gives its files that have one of `extensions`.

    It also gives those that are named otherwise, but are plainly in one of the same formats.
    Folders are walked in order of name, without following links to other folders.
    """

    def __init__(
        self,
        paths: FilePath | Iterable[FilePath],
        extensions: Collection[str] = MEDIA,
        avoid: FilePath | None = None,
    ) -> None:
        """Prepare a walk of these paths.

        `avoid` is a folder not to enter, such as the one that outputs go to.
        """
        self._paths = path_list(paths)
        self._extensions = extensions
        self._avoid = None if avoid is None else os.path.realpath(avoid)
        self._formats = {name for ending, name in _FORMATS.items() if ending in extensions}
        self.passed_over = 0

    def _is_wanted(self, path: str) -> bool:
        if extension(path) in self._extensions:
            return True
        if extension(path) in RAW_EXTENSIONS or not os.path.isfile(path):
            return False
        with contextlib.suppress(OSError), open(path, "rb") as file:
            return sure_format(file.read(HEAD)) in self._formats
        return False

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
        folder, location = os.path.join(folder, ""), os.path.join(location, "")
        for name, is_folder in names:
            child = Input(folder + name, location + name)
            if is_folder:
                if os.path.realpath(child.path) != self._avoid:
                    yield from self._inside(os.fspath(child.path), child.location)
            elif not name.startswith(_NOT_INPUTS) and self._is_wanted(child.location):
                yield child
            else:
                self.passed_over += 1


@with_usual_errstate
def guarded(
    work: Callable[[Input], Result], failed: Callable[[Input, str], Result], source: Input
) -> Result:
    """Do one file's work, and catch any exception, so that the run goes on.

    `failed` gets the reason, less the file's name.
    """
    if source.error:
        return failed(source, source.error)
    try:
        return work(source)
    except Exception as error:
        return failed(source, describe(error).removeprefix(f"{source.location}: "))
