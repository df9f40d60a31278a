"""Raw bits from one file."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import (
    Bits,
    Progress,
    Reals,
    check_progress,
    flag,
    real_matrix,
    require_matching_rows,
    whole_number,
)
from ..core.floats import with_usual_errstate
from ..core.llr import posterior_ratios, signs_of
from ..core.results import DecodeResult
from ..core.stacks import carriers_of, checked_whole_prior, is_stack
from ..detection.decoder import Decoder, bits_array
from ..detection.methods import LLR_CLIP
from ..local.decoding import decode_locally, host_of
from ..local.section import Host
from ..media.blocks import open_medium, require_a_block
from ..media.framing import Framing, Origin
from ..media.kinds import BadFileError, FilePath, kind_of_format
from ..media.source import Media, Source
from ..media.tables.carriers import Carriers
from ..media.tables.matrix import read_matrix

Keywords = dict[str, Any]  # options, on their way to `decode` or `decode_blind`


class Band(NamedTuple):
    """Which coefficients of which blocks are read from an image or audio file."""

    start: int | None
    framing: Framing

    @classmethod
    def checked(cls, L: int | None, start: int | None, framing: Framing) -> Band:
        """Check a band, as far as that can be done without knowing whether the files are images or
        audio.
        """
        if start is not None:
            most = max(framing.side**2, framing.length) - (L or 1)
            if not 0 <= whole_number("start", start, least=0) <= most:
                raise ValueError(
                    f"start must be from 0 to {most}, for a band of {L or 1}, not {start}"
                )
        return cls(start, framing)

    def settings(self) -> Keywords:
        """Return the band's settings, for a stamp.

        The usual framing adds nothing, so that older outputs can be resumed.
        """
        given = {name: value for name, value in self.framing._asdict().items() if value is not None}
        return {"start": self.start} | given


class Blocks(NamedTuple):
    Y: Reals
    host: Host | None  # a matrix file has none


def _read_matrix(source: Source, band: Band) -> Reals:
    if given := [name for name, value in band.settings().items() if value is not None]:
        raise BadFileError(
            source.name, f"a matrix file has no band to choose, so leave out the {given[0]}"
        )
    if source.path is None:
        raise BadFileError(source.name, "a matrix file must be given by its path")
    return real_matrix("Y", read_matrix(source.path, "Y"))


def read_input(media: Media | Source, L: int | None, band: Band, *, thorough: bool) -> Blocks:
    """Read the blocks of an image, an audio file or a matrix file.

    Only `thorough` keeps the host.
    """
    source = Source.of(media)
    framing = band.framing
    kind = kind_of_format(source.format)
    if kind == "matrix":
        if thorough:
            raise BadFileError(
                source.name,
                "a matrix file has no pixels or samples to model, so leave out thorough",
            )
        return Blocks(_read_matrix(source, band), None)
    if L is None:
        raise BadFileError(
            source.name, "L, the number of coefficients, is needed for images and audio"
        )
    basis = framing.basis(kind, L, band.start)
    medium = open_medium(source, "pixels")
    framing.require_fit(source.name, kind, medium.channels)
    Y = medium.coefficients(basis, framing)
    if not thorough:
        return Blocks(Y, None)
    return Blocks(Y, host_of(medium, basis, framing))


class Problem(NamedTuple):
    """A file's blocks, as far as the stacks reach, and how to decode them."""

    Y: Reals
    V: Reals
    decoder: Decoder
    options: Keywords
    host: Host | None  # for a thorough decoding

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of its bits, K x M."""
        return self.V.shape[-1], self.Y.shape[1]

    def decode(
        self,
        out: Bits | None = None,
        progress: Progress | None = None,
        prior: ArrayLike | None = None,
    ) -> DecodeResult:
        if self.host is None or not self.Y.shape[1]:
            return self.decoder.decode(self.Y, out, prior=prior, progress=progress)
        return self.decode_thoroughly(out, progress, prior)[0]

    @with_usual_errstate
    def decode_thoroughly(
        self, out: Bits | None, progress: Progress | None, prior: ArrayLike | None = None
    ) -> tuple[DecodeResult, float]:
        """Return the result, and the number of wrong bits that its ratios predict."""
        assert self.host is not None
        check_progress(progress)
        bits = bits_array(out, self.shape[0], self.Y)
        priors = None if prior is None else checked_whole_prior(prior, *self.shape)
        options = dict(self.options)
        is_soft, clip = options.pop("soft", False), options.pop("llr_clip", LLR_CLIP)
        ratios, mark = decode_locally(self.host, self.Y, self.V, progress, priors, **options)
        ratios_before_clip = ratios.llr if priors is None else ratios.llr + priors
        bits[:] = signs_of(ratios_before_clip)
        if unfinished := np.count_nonzero(~ratios.exact):
            warnings.warn(
                f"{unfinished} of {len(ratios.exact)} blocks reached max_nodes; "
                "`exact` is False for them",
                RuntimeWarning,
                stacklevel=4,
            )
        llr = posterior_ratios(ratios.llr, priors, clip) if is_soft else None
        result = DecodeResult(bits, ratios.exact, None, llr, gain=mark.gain, found=mark.found)
        return result, ratios._replace(llr=ratios_before_clip).expected_errors()


def _require_thorough_options(options: Keywords) -> None:
    if options.get("method", "sd") != "sd":
        raise ValueError(f'thorough is for the method "sd", not {options["method"]!r}')
    if options.get("noise_cov") is not None:
        raise ValueError("thorough models the noise itself, so leave out noise_cov")
    if options.get("count_nodes"):
        raise ValueError("thorough has no one tree whose nodes could be counted")


class FileDecoder:
    """Known carriers, a band and the options of `Decoder`. Picklable."""

    def __init__(
        self,
        V: ArrayLike | FilePath,
        start: int | None,
        framing: Framing,
        options: Keywords,
        *,
        thorough: bool,
    ) -> None:
        self.carriers = Carriers(V)
        self._options = options
        self.thorough = flag("thorough", thorough)
        if thorough:
            _require_thorough_options(options)
        self._has_noise_stack = np.ndim(options.get("noise_cov")) == 3  # type: ignore[arg-type]
        self._shared: Decoder | None = None  # factored once, for every file
        if self.carriers.is_stack or self._has_noise_stack:
            others = {name: value for name, value in options.items() if name != "noise_cov"}
            Decoder([[1.0]], **others)  # which checks them now, and not at each file
        else:
            self._shared = Decoder(self.carriers.array, **options)
        L = None if self.carriers.is_stack else len(self.carriers.array)
        self.band = Band.checked(L, start, framing)

    def problem(self, media: Media) -> Problem:
        source = Source.of(media)
        kind = kind_of_format(source.format)
        if kind == "matrix":
            Y, host = read_input(source, None, self.band, thorough=self.thorough)
            V = self.carriers.for_matrix(Y.shape)
        else:
            V = self.carriers.for_band(self.band.framing.block_size(kind))
            Y, host = read_input(source, V.shape[-2], self.band, thorough=self.thorough)
        if V.ndim == 2:
            require_matching_rows("Y", Y.shape, V)
        if self._shared is not None:
            return Problem(Y, V, self._shared, self._options, host)
        M = Y.shape[1]
        options = dict(self._options)
        if is_stack(V):
            M = min(M, len(V))
        if self._has_noise_stack:
            M = min(M, len(options["noise_cov"]))
            options["noise_cov"] = options["noise_cov"][:M]
        if M < Y.shape[1]:
            warnings.warn(
                f"{source.name}: has {Y.shape[1]} blocks, but a stack has only {M}, "
                f"so only the first {M} are decoded",
                stacklevel=3,
            )
        V = carriers_of(V, slice(M))
        return Problem(Y[:, :M], V, Decoder(V, **options), options, host)

    def nonempty_problem(self, path: FilePath) -> Problem:
        problem = self.problem(path)
        if not problem.Y.shape[1] and kind_of_format(Source.of(path).format) != "matrix":
            require_a_block(path, 0)
        return problem


def decode_file(
    path: Media,
    V: ArrayLike | FilePath,
    *,
    start: int | None = None,
    channels: Sequence[float] | None = None,
    origin: Origin | None = None,
    size: int | None = None,
    thorough: bool = False,
    **options: Any,
) -> DecodeResult:
    """Recover the bits of one file. By default it is `decode(read_blocks(path, L, ...), V)`.

    Parameters
    ----------
    path : path or binary file
        An image or audio file; or the path of a matrix file that holds Y.
    V : array or path
        As for `decode_files`.
    start, channels, origin, size
        As for `read_blocks`.
    thorough : bool
        Model the host from the pixels or samples around each block. That takes a few times as
        long, and usually makes a half to a quarter of the errors. It needs the method "sd", and
        takes neither `noise_cov` nor `count_nodes`.
    **options
        Those of `decode`, such as `soft` and `prior`.

    Returns
    -------
    DecodeResult
        `bits`, and as asked for `exact`, `nodes` and `llr`.

    Raises
    ------
    ValueError
        If an argument, or the content of the file, is unusable.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> V = ssfast.make_carriers(8, 8, distortion_db=24)
    >>> X = ssfast.read_blocks("photo.png", 8, start=20)
    >>> B = np.random.default_rng(0).choice([-1, 1], (8, X.shape[1]))
    >>> _ = ssfast.write_blocks("photo.png", "marked.png", ssfast.embed(X, V, B), start=20)
    >>> quick = ssfast.decode_file("marked.png", V, start=20)
    >>> better = ssfast.decode_file("marked.png", V, start=20, thorough=True)
    >>> ssfast.bit_error_rate(better.bits, B) < ssfast.bit_error_rate(quick.bits, B)
    True
    """
    out, progress = options.pop("out", None), options.pop("progress", None)
    prior = options.pop("prior", None)
    framing = Framing.checked(channels, origin, size)
    decoder = FileDecoder(V, start, framing, options, thorough=thorough)
    return decoder.problem(path).decode(out, progress, prior)
