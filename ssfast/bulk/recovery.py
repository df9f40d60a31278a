"""Blind recovery of many files into a folder."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..blind.api import check_options, decode_blind
from ..core.checks import (
    flag,
    whole_number,
)
from ..core.llr import signs_of
from ..core.results import BlindResult
from ..local.decoding import decode_again
from ..local.rounds import Known
from ..media.blocks import require_a_block
from ..media.framing import Framing, Origin
from ..media.kinds import BadFileError, FilePath
from ..media.tables.matrix import write_matrix
from .inputs import FileOutput
from .ordered import Executor
from .raw import (
    Conversion,
    convert_files,
    with_defaults,
)
from .single import Band, Keywords, read_input
from .stamps import stamp_for


def recover_file(
    path: FilePath, L: int | None, K: int | None, band: Band, options: Keywords, *, thorough: bool
) -> BlindResult:
    Y, host = read_input(path, L, band, thorough=thorough)
    if L is not None and len(Y) != L:
        raise BadFileError(path, f"holds a {Y.shape[0]} x {Y.shape[1]} matrix, but L is {L}")
    require_a_block(path, Y.shape[1])
    result = decode_blind(Y, K, **options)
    if host is None or not len(result.bits):
        return result
    assert result.marked is not None
    known = Known(result.marked, np.zeros(len(Y)))
    llr = decode_again(host, Y, result.carriers, result.bits, known, options.get("workers"))
    return replace(result, bits=signs_of(llr))


def _recover_to_files(
    recover: Callable[[str], BlindResult], path: str, stem: str, stamp: bytes
) -> None:
    result = recover(path)
    write_matrix(stem + ".carriers.npy", result.carriers, "V")
    write_matrix(stem + ".npy", result.bits, "B", stamp)  # last, because it marks the input as done


def blind_recovery(
    L: int | None,
    K: int | None,
    start: int | None,
    framing: Framing,
    options: Keywords,
    *,
    thorough: bool,
) -> Conversion:
    options = with_defaults(decode_blind, options)
    L = None if L is None else whole_number("L", L)
    K = None if K is None else whole_number("K", K)
    band = Band.checked(L, start, framing)
    check_options(L, K, **options)
    settings = options | {
        "L": L,
        "K": K,
        "progress": None,
        "seed": repr(options["seed"]),
    }
    if flag("thorough", thorough):  # named only then, so that older outputs can be resumed
        settings["thorough"] = True
    recover = functools.partial(
        recover_file, L=L, K=K, band=band, options=options | {"workers": 1}, thorough=thorough
    )
    return Conversion(
        functools.partial(_recover_to_files, recover),
        stamp_for(settings | band.settings()),
        estimates_noise=options["method"] == "isd",
    )


def decode_blind_files(
    paths: FilePath | Iterable[FilePath],
    L: int | None,
    K: int | None,
    folder: FilePath,
    *,
    start: int | None = None,
    channels: Sequence[float] | None = None,
    origin: Origin | None = None,
    size: int | None = None,
    thorough: bool = False,
    resume: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    **options: Any,
) -> Iterator[FileOutput]:
    """Recover many files blindly. Carriers go beside the bits, as the name plus ".carriers.npy".

    Parameters
    ----------
    paths : path or iterable of paths
        A folder gives its media files, recursively.
    L : int or None
        The coefficients in a block. None suits only matrix files.
    K : int or None
        The number of carriers. None estimates it.
    folder : path
        Each input's bits go here, as its name plus ".npy".
    start, channels, origin, size
        As for `read_blocks`.
    thorough : bool
        As for `decode_file`.
    resume : bool
        Skip each input whose output exists. Outputs made with other settings are refused.
    executor : optional
        Any from `concurrent.futures`, or a `distributed.Client`, whose workers must see the
        files at the same paths.
    workers : int, optional
        Local cores, where there is no executor. None uses every usable one.
    **options
        Those of `decode_blind`.

    Yields
    ------
    FileOutput
        One for each file, in order. No file is read until this is iterated.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.
    OSError
        If the folder cannot be made.

    Examples
    --------
    >>> [result.error for result in ssfast.decode_blind_files("photo.png", 8, None, "bits")]
    [None]
    """
    conversion = blind_recovery(
        L, K, start, Framing.checked(channels, origin, size), options, thorough=thorough
    )
    return convert_files(
        paths, conversion, folder, resume=resume, executor=executor, workers=workers
    )[0]
