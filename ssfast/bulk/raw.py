"""Raw bits from many files, to a folder."""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..core.checks import Floats
from ..detection.decoder import Decoder
from ..detection.methods import METHODS
from ..detection.noise.estimate import prepare_estimate
from ..detection.options import checked_options
from ..media.framing import Framing, Origin
from ..media.kinds import BadFileError, FilePath
from ..media.tables.matrix import bits_file, write_matrix
from .folders import OutputFolder, mirrored
from .inputs import MEDIA, FileOutput, Input, Walk, guarded
from .ordered import Executor, ordered_map
from .single import FileDecoder, Keywords
from .stamps import has_another_stamp, stamp_for


class Conversion(NamedTuple):
    """A job that turns an input's path into the outputs whose names start with a stem.

    Picklable.
    """

    run: Callable[[str, str, bytes], None]  # its last argument is the stamp
    stamp: bytes
    estimates_noise: bool  # whose many kernels each worker would otherwise compile for itself


def save_extras(path: str, stem: str, found: bool | None, llr: Floats | None) -> None:
    """Save a file's ratios beside its bits, and warn if its mark was not found."""
    if found is False:
        warnings.warn(f"{path}: no mark with these carriers was found", stacklevel=1)
    if llr is not None:
        write_matrix(stem + ".llr.npy", llr, "llr")
    elif os.access(stem + ".llr.npy", os.F_OK):  # those of the bits that are being replaced
        with contextlib.suppress(FileNotFoundError):
            os.remove(stem + ".llr.npy")


def _decode_to_files(decoder: FileDecoder, path: str, stem: str, stamp: bytes) -> None:
    """Decode one file, and save its bits.

    A .npy input and a .npy output are both streamed through memory maps.
    """
    problem = decoder.nonempty_problem(path)
    with bits_file(stem + ".npy", problem.shape, stamp) as bits:  # last: it means "done"
        result = problem.decode(bits)
        found, llr = result.found, result.llr
        del result  # it holds a view of the mapped bits
        save_extras(path, stem, found, llr)


def with_defaults(function: Callable[..., object], options: Keywords) -> Keywords:
    """Return all of the function's options that can be given for many files."""
    parameters = inspect.signature(function).parameters.values()
    known = {
        p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY and p.name != "workers"
    }
    if unknown := sorted(options.keys() - known.keys()):
        raise ValueError(f"there is no option {unknown[0]}; there are {', '.join(known)}")
    return known | options


def decoding(
    V: ArrayLike | FilePath,
    start: int | None,
    framing: Framing,
    options: Keywords,
    *,
    thorough: bool,
) -> Conversion:
    options = with_defaults(Decoder, options)
    decoder = FileDecoder(V, start, framing, options | {"workers": 1}, thorough=thorough)
    noise_cov = options.pop("noise_cov")
    carriers = decoder.carriers
    settings = checked_options(**options).stamp() | {"V": carriers.array, "noise_cov": noise_cov}
    if carriers.is_stack:
        settings["pages_last"] = carriers.pages_last
    if thorough:  # named only then, so that older outputs can be resumed
        settings["thorough"] = True
    return Conversion(
        functools.partial(_decode_to_files, decoder),
        stamp_for(settings | decoder.band.settings()),
        estimates_noise=noise_cov is None and METHODS[options["method"]].estimate != "Ry",
    )


def _convert(
    conversion: Conversion, folder: OutputFolder, source: Input, *, resume: bool
) -> FileOutput:
    place = folder.place(source)
    if not (resume and os.path.exists(place.stem + ".npy")):
        place.make_folder()
        conversion.run(source.location, place.stem, conversion.stamp)
    return FileOutput(source.path, place.reported + ".npy")


def _failed(source: Input, error: str) -> FileOutput:
    return FileOutput(source.path, error=error)


def convert_files(
    paths: FilePath | Iterable[FilePath],
    conversion: Conversion,
    folder: FilePath,
    *,
    resume: bool,
    executor: Executor | None,
    workers: int | None,
) -> tuple[Iterator[FileOutput], Walk]:
    walk, outputs = mirrored(paths, folder, MEDIA | {".npy", ".mat"})
    names = (outputs.place(source).stem + ".npy" for source in (walk if os.listdir(folder) else ()))
    if any(has_another_stamp(name, conversion.stamp) for name in names):
        fault = "holds outputs that were made with other carriers or options"
        if resume:
            raise BadFileError(folder, f"{fault}, so it cannot be resumed")
        warnings.warn(f"{os.fspath(folder)}: {fault}, which are being replaced", stacklevel=3)
    walk.passed_over = 0
    work = functools.partial(_convert, conversion, outputs, resume=resume)
    task = functools.partial(guarded, work, _failed)
    warm_up = functools.partial(prepare_estimate, workers)
    return ordered_map(
        task, walk, _failed, executor, workers, warm_up if conversion.estimates_noise else None
    ), walk


def decode_files(
    paths: FilePath | Iterable[FilePath],
    V: ArrayLike | FilePath,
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
    """Decode many files into a folder.

    Parameters
    ----------
    paths : path or iterable of paths
        A folder gives its media files, recursively.
    V : array or path
        The carriers times their amplitudes, or their matrix file. They are L x K, or a stack of
        M x L x K or L x K x M. A file uses as many of a stack's blocks as both have.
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
        Those of `decode`. With `soft`, the ratios go beside the bits, as the name plus ".llr.npy".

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
    conversion = decoding(
        V, start, Framing.checked(channels, origin, size), options, thorough=thorough
    )
    return convert_files(
        paths, conversion, folder, resume=resume, executor=executor, workers=workers
    )[0]
