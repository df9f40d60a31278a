"""A folder of outputs that mirrors the tree of the inputs below their common parent."""

import os
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ..media.kinds import BadFileError, FilePath
from .inputs import Input, Walk, path_list


class Place(NamedTuple):
    """Where one input's outputs go, less their extensions."""

    stem: str  # absolute
    reported: str

    def make_folder(self) -> None:
        if not os.path.isdir(folder := os.path.dirname(self.stem)):
            os.makedirs(folder, exist_ok=True)


class OutputFolder(NamedTuple):
    """Each of the paths ends in a separator."""

    path: str  # as it is reported
    location: str  # absolute
    root: str  # the inputs' common parent, or "" where they lie on several drives

    def place(self, source: Input) -> Place:
        location = os.path.normpath(source.location)
        if self.root and location.startswith(self.root):
            name = location[len(self.root) :]
        elif self.root:  # spelt in another way; `relpath` is too slow to use on every file
            name = os.path.relpath(location, self.root)
        else:
            drive, rest = os.path.splitdrive(location)
            name = os.path.join(drive.strip(":\\/"), rest.lstrip("\\/"))
        return Place(self.location + name, self.path + name)


def _common_parent(paths: Collection[str]) -> str:
    try:
        return os.path.commonpath(list(paths))
    except ValueError:  # on Windows, paths on two drives have none
        return ""


def mirrored(
    paths: FilePath | Iterable[FilePath], folder: FilePath, extensions: Collection[str]
) -> tuple[Walk, OutputFolder]:
    """Return the inputs, and their folder, which is made."""
    named = list(path_list(paths))
    places = (os.path.abspath(path) for path in named)
    parents = {path if os.path.isdir(path) else os.path.dirname(path) for path in places}
    target = os.path.realpath(folder)
    if any(_common_parent([target, os.path.realpath(parent)]) == target for parent in parents):
        raise BadFileError(folder, "holds inputs, which outputs could overwrite; use another")
    os.makedirs(folder, exist_ok=True)
    root = _common_parent(parents or [os.getcwd()])
    ends = (os.path.join(path, "") for path in (folder, os.path.abspath(folder), root))
    return Walk(named, extensions, avoid=folder), OutputFolder(*ends)
