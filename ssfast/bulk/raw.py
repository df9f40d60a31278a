"""Raw bits from files: one file to one output, or many files to a folder."""

import functools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike, NDArray

from ..blind.api import decode_blind
from ..checks import Progress, carrier_matrix, real_matrix, require_matching_rows
from ..detection.decoder import Decoder
from ..media.blocks import read_blocks, require_a_block
from ..media.kinds import BadFileError, FilePath, format_of, kind_of_format
from ..media.matrix import bits_file, read_matrix, write_matrix
from .inputs import MEDIA, Input, Walk, path_list, reason
from .ordered import ordered_map

Convert = Callable[[str, str], None]  # from an input's path to an output's; picklable


@dataclass(frozen=True)
class FileOutput:
    """What became of one input of `decode_files` or `decode_blind_files`.

    Attributes
    ----------
    path : path
        The input.
    output : str or None
        The .npy file that holds its bits.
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


def read_input(path: FilePath, L: int | None, start: int | None) -> NDArray[Any]:
    """Y from an image, an audio file or a matrix file."""
    if kind_of_format(format_of(path)) == "matrix":
        if start is not None:
            raise BadFileError(path, "a matrix file has no band to choose, so leave out the start")
        return real_matrix("Y", read_matrix(path, "Y"))
    if L is None:
        raise BadFileError(path, "L, the number of coefficients, is needed for images and audio")
    Y = read_blocks(path, L, start=start)
    require_a_block(path, Y.shape[1])
    return Y


def read_blind_input(path: FilePath, L: int | None, start: int | None) -> NDArray[Any]:
    Y = read_input(path, L, start)
    if L is not None and len(Y) != L:
        raise BadFileError(path, f"holds a {Y.shape[0]} x {Y.shape[1]} matrix, but L is {L}")
    return Y


def decode_to_file(
    decoder: Decoder,
    V: NDArray[Any],
    start: int | None,
    path: FilePath,
    out: FilePath,
    progress: Progress | None = None,
) -> None:
    """A .npy input and a .npy output are both streamed through memory maps."""
    Y = read_input(path, len(V), start)
    require_matching_rows("Y", Y.shape, V)
    with bits_file(out, (V.shape[1], Y.shape[1])) as bits:
        decoder.decode(Y, bits, progress=progress)


def _blind_to_file(
    L: int | None, K: int | None, start: int | None, options: dict[str, Any], path: str, out: str
) -> None:
    result = decode_blind(read_blind_input(path, L, start), K, workers=1, **options)
    write_matrix(out.removesuffix(".npy") + ".carriers.npy", result.carriers, "V")
    write_matrix(out, result.bits, "B")  # last, because it marks the input as done


def decoding(V: ArrayLike, start: int | None, options: dict[str, Any]) -> Convert:
    decoder = Decoder(V, workers=1, **options)
    return functools.partial(decode_to_file, decoder, carrier_matrix(V), start)


def blind_recovery(
    L: int | None, K: int | None, start: int | None, options: dict[str, Any]
) -> Convert:
    return functools.partial(_blind_to_file, L, K, start, options)


def _convert_one(
    convert: Convert, root: str, folder: Input, resume: bool, source: Input
) -> FileOutput:
    if source.error:
        return FileOutput(source.path, error=source.error)
    name = os.path.relpath(source.location, root) + ".npy"
    out = os.path.join(folder.location, name)
    try:
        if not (resume and os.path.exists(out)):
            os.makedirs(os.path.dirname(out), exist_ok=True)
            convert(source.location, out)
    except Exception as error:  # whatever one file does, the run goes on
        return FileOutput(source.path, error=reason(source, error))
    return FileOutput(source.path, os.path.join(folder.path, name))


class FolderRun:
    """Inputs, and their outputs in a folder that mirrors the tree below their common parent."""

    def __init__(self, paths: FilePath | Iterable[FilePath], folder: FilePath) -> None:
        named = list(path_list(paths))
        self._folder = Input(folder, os.path.abspath(folder))
        self.walk = Walk(named, MEDIA | {".npy", ".mat"}, avoid=folder)
        places = [os.path.abspath(path) for path in named]
        parents = [path if os.path.isdir(path) else os.path.dirname(path) for path in places]
        self._root = os.path.commonpath(parents or [os.getcwd()])
        target = os.path.realpath(folder)
        if any(os.path.commonpath([target, os.path.realpath(p)]) == target for p in set(parents)):
            raise BadFileError(folder, "holds inputs, which outputs could overwrite; use another")
        os.makedirs(folder, exist_ok=True)

    def results(
        self, convert: Convert, resume: bool, executor: Any, workers: int | None
    ) -> Iterator[FileOutput]:
        task = functools.partial(_convert_one, convert, self._root, self._folder, resume)
        return ordered_map(task, self.walk, executor, workers)


def decode_files(
    paths: FilePath | Iterable[FilePath],
    V: ArrayLike,
    folder: FilePath,
    *,
    start: int | None = None,
    resume: bool = False,
    executor: Any = None,
    workers: int | None = None,
    **options: Any,
) -> Iterator[FileOutput]:
    """Decode many files into a folder.

    Parameters
    ----------
    paths : path or iterable of paths
        A folder gives its media files, recursively.
    V : array, L x K
        The carriers times their amplitudes.
    folder : path
        Each input's bits go here, as its name plus ".npy".
    start : int, optional
        The first DCT coefficient. None takes the last L of 64.
    resume : bool
        Skip each input whose output exists.
    executor : optional
        Any from `concurrent.futures`, or a `distributed.Client`, whose workers must see the
        files at the same paths.
    workers : int, optional
        Local cores, where there is no executor. None uses every usable one.
    **options
        Those of `decode`.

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
    >>> V = ssfast.make_carriers(8, 4)
    >>> [result.output for result in ssfast.decode_files("photo.png", V, "bits")]
    ['bits/photo.png.npy']
    """
    return FolderRun(paths, folder).results(decoding(V, start, options), resume, executor, workers)


def decode_blind_files(
    paths: FilePath | Iterable[FilePath],
    L: int | None,
    K: int | None,
    folder: FilePath,
    *,
    start: int | None = None,
    resume: bool = False,
    executor: Any = None,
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
    start : int, optional
        The first DCT coefficient. None takes the last L of 64.
    resume : bool
        Skip each input whose output exists.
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
    convert = blind_recovery(L, K, start, options)
    return FolderRun(paths, folder).results(convert, resume, executor, workers)
