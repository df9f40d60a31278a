"""`extract_files`."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

from ..media.kinds import FilePath
from ..messages.files import Extraction, extract_file
from ..messages.key import Key, require_key
from .inputs import Input, Walk, reason
from .ordered import ordered_map


def _extract_one(key: Key, source: Input) -> Extraction:
    if source.error:
        return Extraction(source.path, error=source.error)
    try:
        return Extraction(source.path, extract_file(source.location, key).message)
    except Exception as error:  # whatever one file does, the run goes on
        return Extraction(source.path, error=reason(source, error))


def extract_inputs(
    inputs: Iterable[Input], key: Key, executor: Any, workers: int | None
) -> Iterator[Extraction]:
    require_key(key)
    return ordered_map(functools.partial(_extract_one, key), inputs, executor, workers)


def extract_files(
    paths: FilePath | Iterable[FilePath],
    key: Key,
    *,
    executor: Any = None,
    workers: int | None = None,
) -> Iterator[Extraction]:
    """Read the messages of many files in parallel. Memory does not grow with their number.

    Parameters
    ----------
    paths : path or iterable of paths
        A folder gives its media files, recursively.
    key : Key
        An executor's workers receive it.
    executor : optional
        Any from `concurrent.futures`, or a `distributed.Client`, whose workers must see the
        files at the same paths.
    workers : int, optional
        Local cores, where there is no executor. None uses every usable one.

    Yields
    ------
    Extraction
        One for each file, in order. A file that cannot be read has `error` set.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> key = ssfast.Key.generate()
    >>> done = ssfast.embed_file("photo.png", "marked.png", key, "Copy 17")
    >>> [r.message for r in ssfast.extract_files(["marked.png", "photo.png"], key)]
    [b'Copy 17', None]
    """
    return extract_inputs(Walk(paths), key, executor, workers)
