"""`extract_files`."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from ..media.kinds import FilePath
from ..messages.files import Extraction, extract_file, extract_image
from ..messages.key import Key, require_key
from .inputs import Input, Walk, guarded
from .ordered import Executor, ordered_map


def _extract(key: Key, source: Input) -> Extraction:
    return Extraction(source.path, extract_file(source.location, key).message)


def _failed(source: Input, error: str) -> Extraction:
    return Extraction(source.path, error=error)


def extract_inputs(
    inputs: Iterable[Input], key: Key, executor: Executor | None, workers: int | None
) -> Iterator[Extraction]:
    require_key(key)
    task = functools.partial(guarded, functools.partial(_extract, key), _failed)
    warm_up = functools.partial(extract_image, np.eye(128, dtype=np.uint8), key)
    return ordered_map(task, inputs, _failed, executor, workers, warm_up)


def extract_files(
    paths: FilePath | Iterable[FilePath],
    key: Key,
    *,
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
