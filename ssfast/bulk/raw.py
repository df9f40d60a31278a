"""Raw bits from files: one file to one output, or many files to a folder."""

import contextlib
import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..checks import (
    Floats,
    Reals,
    carrier_matrix,
    real_matrix,
    require_matching_rows,
    whole_number,
)
from ..detection.decoder import Decoder
from ..detection.noise import prepare_estimate
from ..detection.options import checked_options
from ..media.blocks import blocks_of, require_a_block
from ..media.framing import Framing, Origin
from ..media.kinds import BadFileError, FilePath, kind_of_format
from ..media.source import Source
from ..media.tables.matrix import bits_file, read_matrix, write_matrix
from ..parallel import resolve_workers
from .folders import OutputFolder, mirrored
from .inputs import MEDIA, FileOutput, Input, Walk, guarded
from .ordered import Executor, ordered_map
from .stamps import has_another_stamp, stamp_for

Keywords = dict[str, Any]  # options, on their way to `decode` or `decode_blind`


class Conversion(NamedTuple):
    """From an input's path to the outputs whose names start with a stem. Picklable."""

    run: Callable[[str, str, bytes], None]  # its last argument is the stamp
    stamp: bytes
    estimates_noise: bool  # whose many kernels each worker would otherwise compile for itself


class Band(NamedTuple):
    """Which coefficients of which blocks are read from an image or audio file."""

    start: int | None
    framing: Framing

    @classmethod
    def checked(cls, L: int | None, start: int | None, framing: Framing) -> "Band":
        """As far as that can be done without knowing whether the files are images or audio."""
        if start is not None:
            most = max(framing.side**2, framing.length) - (L or 1)
            if not 0 <= whole_number("start", start, least=0) <= most:
                raise ValueError(
                    f"start must be from 0 to {most}, for a band of {L or 1}, not {start}"
                )
        return cls(start, framing)

    def settings(self) -> Keywords:
        """For a stamp. The usual framing adds nothing, so that older outputs can be resumed."""
        given = {name: value for name, value in self.framing._asdict().items() if value is not None}
        return {"start": self.start} | given


def read_input(path: FilePath, L: int | None, band: Band) -> Reals:
    """Y from an image, an audio file or a matrix file."""
    source = Source.of(path)
    if kind_of_format(source.format) == "matrix":
        if given := [name for name, value in band.settings().items() if value is not None]:
            raise BadFileError(
                path, f"a matrix file has no band to choose, so leave out the {given[0]}"
            )
        return real_matrix("Y", read_matrix(path, "Y"))
    if L is None:
        raise BadFileError(path, "L, the number of coefficients, is needed for images and audio")
    Y = blocks_of(source, L, *band)
    require_a_block(path, Y.shape[1])
    return Y


def _decode_to_files(
    decoder: Decoder, V: Floats, band: Band, path: str, stem: str, stamp: bytes
) -> None:
    """A .npy input and a .npy output are both streamed through memory maps."""
    Y = read_input(path, len(V), band)
    require_matching_rows("Y", Y.shape, V)
    with bits_file(stem + ".npy", (V.shape[1], Y.shape[1]), stamp) as bits:  # last: it means "done"
        llr = decoder.decode(Y, bits).llr
        if llr is not None:
            write_matrix(stem + ".llr.npy", llr, "llr")
        elif os.access(stem + ".llr.npy", os.F_OK):  # those of the bits that are being replaced
            with contextlib.suppress(FileNotFoundError):
                os.remove(stem + ".llr.npy")


def with_defaults(function: Callable[..., object], options: Keywords) -> Keywords:
    """All of the function's options that can be given for many files."""
    parameters = inspect.signature(function).parameters.values()
    known = {
        p.name: p.default for p in parameters if p.kind == p.KEYWORD_ONLY and p.name != "workers"
    }
    if unknown := sorted(options.keys() - known.keys()):
        raise ValueError(f"there is no option {unknown[0]}; there are {', '.join(known)}")
    return known | options


def decoding(V: ArrayLike, start: int | None, framing: Framing, options: Keywords) -> Conversion:
    options, carriers = with_defaults(Decoder, options), carrier_matrix(V)
    band = Band.checked(len(carriers), start, framing)
    decoder, noise_cov = Decoder(carriers, workers=1, **options), options.pop("noise_cov")
    settings = vars(checked_options(**options)) | {"V": carriers, "noise_cov": noise_cov}
    return Conversion(
        functools.partial(_decode_to_files, decoder, carriers, band),
        stamp_for(settings | band.settings()),
        estimates_noise=noise_cov is None and options["method"] in ("sd", "sic"),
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
    warm_up = functools.partial(prepare_estimate, resolve_workers(workers))
    return ordered_map(
        task, walk, _failed, executor, workers, warm_up if conversion.estimates_noise else None
    ), walk


def decode_files(
    paths: FilePath | Iterable[FilePath],
    V: ArrayLike,
    folder: FilePath,
    *,
    start: int | None = None,
    channels: Sequence[float] | None = None,
    origin: Origin | None = None,
    size: int | None = None,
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
    V : array, L x K
        The carriers times their amplitudes.
    folder : path
        Each input's bits go here, as its name plus ".npy".
    start, channels, origin, size
        As for `read_blocks`.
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
    conversion = decoding(V, start, Framing.checked(channels, origin, size), options)
    return convert_files(
        paths, conversion, folder, resume=resume, executor=executor, workers=workers
    )[0]
