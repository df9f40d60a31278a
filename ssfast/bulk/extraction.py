"""`extract_files`, which reads the message in each of many files."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..core.checks import flag
from ..media.kinds import FilePath
from ..messages.files import extract_file
from ..messages.in_memory import extract_image
from ..messages.key import Key, require_key
from ..messages.results import Extraction
from .inputs import Input, Walk, guarded
from .ordered import Executor, ordered_map


def _extract(key: Key, source: Input, *, thorough: bool) -> Extraction:
    return replace(extract_file(source.location, key, thorough=thorough), path=source.path)


def _failed(source: Input, error: str) -> Extraction:
    return Extraction(source.path, error=error)


def warm_up_for(key: Key) -> Callable[[], object]:
    """Return a function that loads the kernels that reading a picture needs."""
    return functools.partial(extract_image, np.eye(128, dtype=np.uint8), key)


def extract_inputs(
    key: Key,
    inputs: Iterable[Input],
    executor: Executor | None,
    workers: int | None,
    *,
    thorough: bool,
) -> Iterator[Extraction]:
    require_key(key)
    work = functools.partial(_extract, key, thorough=flag("thorough", thorough))
    task = functools.partial(guarded, work, _failed)
    return ordered_map(task, inputs, _failed, executor, workers, warm_up_for(key))


def extract_files(
    paths: FilePath | Iterable[FilePath],
    key: Key,
    *,
    thorough: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[Extraction]:
    """Read the messages of many files in parallel. Memory does not grow with their number.

    Parameters
    ----------
    paths : path or iterable of paths
        A folder gives its media files, recursively.
    key : Key
        An executor's workers receive it.
    thorough : bool
        As for `extract_file`.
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
    return extract_inputs(key, Walk(paths), executor, workers, thorough=thorough)
