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
    """Yield one result for each file, in order. A folder gives its media files, recursively.

    `paths` is read lazily, and memory does not grow with it. A file that cannot be read gives a
    result with `error` set. The work runs on `workers` local cores (None: every usable core), or
    on `executor`: any from `concurrent.futures`, or a `distributed.Client`, whose workers receive
    the key and must see the files at the same paths.
    """
    return extract_inputs(Walk(paths), key, executor, workers)
