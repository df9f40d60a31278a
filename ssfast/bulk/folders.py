"""A folder of outputs that mirrors the tree of the inputs below their common parent."""

import os
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..media.kinds import BadFileError, FilePath
from .inputs import Input, Walk, path_list


class OutputFolder(NamedTuple):
    path: str  # as it is reported
    location: str  # absolute
    root: str  # the inputs' common parent, or "" where they lie on several drives

    def _name(self, source: Input) -> str:
        if self.root:
            return os.path.relpath(source.location, self.root)
        drive, rest = os.path.splitdrive(os.path.abspath(source.location))
        return os.path.join(drive.strip(":\\/"), rest.lstrip("\\/"))

    def reported(self, source: Input) -> str:
        return os.path.join(self.path, self._name(source))

    def stem(self, source: Input) -> str:
        """Where the input's outputs go, less their extensions."""
        return os.path.join(self.location, self._name(source))

    def prepare(self, source: Input) -> str:
        """The `stem`, in a folder that exists."""
        os.makedirs(os.path.dirname(self.stem(source)), exist_ok=True)
        return self.stem(source)


def _common_parent(paths: Collection[str]) -> str:
    try:
        return os.path.commonpath(list(paths))
    except ValueError:  # on Windows, paths on two drives have none
        return ""


def mirrored(
    paths: FilePath | Iterable[FilePath], folder: FilePath, extensions: Collection[str]
) -> tuple[Walk, OutputFolder]:
    """The inputs, and their folder, which is made."""
    named = list(path_list(paths))
    places = (os.path.abspath(path) for path in named)
    parents = {path if os.path.isdir(path) else os.path.dirname(path) for path in places}
    target = os.path.realpath(folder)
    if any(_common_parent([target, os.path.realpath(parent)]) == target for parent in parents):
        raise BadFileError(folder, "holds inputs, which outputs could overwrite; use another")
    os.makedirs(folder, exist_ok=True)
    root = _common_parent(parents or [os.getcwd()])
    return Walk(named, extensions, avoid=folder), OutputFolder(
        os.fspath(folder), os.path.abspath(folder), root
    )
