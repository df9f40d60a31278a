"""Stream all of an audio file's sound, or say why that cannot be done."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import soundfile

from ...core.checks import Floats, Reals
from ..containers import flac, mp3, ogg, riff
from ..containers.parts import TRUNCATED, AudioLayout, DamagedError, SplicedFile, TruncatedError
from ..framing import Framing, Weights
from ..kinds import BadFileError
from ..source import Source
from ..transform import audio_coefficients
from . import aac
from .speakers import vorbis_order
from .streams import reading

PIECE = 1 << 16  # samples of each channel read at a time; a multiple of every frame length
_MOST_AT_ONCE = 1 << 20  # values, whatever a header says of the channels
_SHORT_READ = 1 << 14
_UNKNOWN_LENGTH = 1 << 62
_LONGEST_BELIEVED = 1 << 28  # samples that memory is reserved for, on a header's word alone
_MOST_HELD = 1 << 25  # bytes of decoded sound that are kept, and not decoded again for each pass
# The narrowest type in which libsndfile gives each encoding without rounding it.
_EXACT_IN = {
    **dict.fromkeys(["PCM_S8", "PCM_U8", "PCM_16", "ULAW", "ALAW"], "int16"),
    **dict.fromkeys(["PCM_24", "FLOAT", "VORBIS", "OPUS", "MPEG_LAYER_III"], "float32"),
}


@contextlib.contextmanager
def _blaming(source: Source) -> Iterator[None]:
    try:
        yield
    except DamagedError as error:
        raise BadFileError(source.name, str(error)) from None
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".")
        raise BadFileError(
            source.name, f"truncated, damaged or unsupported audio ({cause})"
        ) from error


def _layout_of(source: Source) -> AudioLayout:
    with source.mapped() as content:
        if source.format == "FLAC":
            with source.open() as file:
                return flac.layout_of(content, file)
        return {"MP3": mp3, "OGG": ogg}.get(source.format, riff).layout_of(content)  # type: ignore[no-any-return]


def _in_pieces(parts: Iterable[Reals], size: int, first_size: int = 0) -> Iterator[Reals]:
    """Yield pieces of `size`, after shorter ones that add up to `first_size`.

    Each may overwrite the last.
    """
    waiting: list[Reals] = []
    count = 0
    for part in parts:
        if first_size:
            head, part = part[:first_size], part[first_size:]
            first_size -= len(head)
            yield head
            if not len(part):
                continue
        count += len(part)
        waiting.append(part if count == size else part.copy())
        while count >= size:
            joined = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
            count -= size
            waiting = [joined[size:]] if count else []
            yield joined[:size]
    if count:
        yield waiting[0] if len(waiting) == 1 else np.concatenate(waiting)


@dataclass(frozen=True)
class Audio:
    """An audio file's description. Its samples are read when asked for, a piece at a time."""

    source: Source
    rate: int
    channels: int
    format: str  # libsndfile's name for it, and so are the next two
    subtype: str
    endian: str
    layout: AudioLayout
    likely_length: int = 0  # in samples; 0 where the header gives none that can be believed
    salvage: bool = False
    held: Sequence[Reals] = ()  # the decoded pieces, where they are kept in memory

    @classmethod
    def open(cls, source: Source, *, whole: bool = False, salvage: bool = False) -> "Audio":
        """Open an audio file.

        Sound that may lie out of reach gives a warning, or with `whole` an error.

        Sound that ends early gives an error, or with `salvage` a warning.
        """
        with _blaming(source):
            if source.format in ("AAC", "M4A"):
                rate, channels, subtype, layout = aac.describe(source)
                return cls(
                    source, rate, channels, source.format, subtype, "FILE", layout, 0, salvage
                )
            layout = _layout_of(source)
            if layout.truncated and not salvage:
                raise DamagedError(TRUNCATED)
            if layout.unread and whole:
                raise DamagedError(f"{layout.unread}; convert it to a plain WAV file first")
            with reading(source, layout.runs[0] if layout.runs else None) as file:
                audio = cls(
                    source,
                    file.samplerate,
                    file.channels,
                    file.format,
                    file.subtype,
                    file.endian,
                    layout,
                    file.frames if file.frames < _LONGEST_BELIEVED else 0,
                    salvage,
                )
        if layout.unread:
            warnings.warn(f"{source.name}: {layout.unread}", stacklevel=2)
        if layout.truncated:
            audio._warn_of_early_end()
        return audio

    def _warn_of_early_end(self) -> None:
        warnings.warn(f"{self.source.name}: {TRUNCATED}; what is there is read", stacklevel=2)

    @property
    def _dtype(self) -> np.dtype[np.generic]:
        return np.dtype(_EXACT_IN.get(self.subtype, "float64"))

    def held_if_short(self) -> "Audio":
        """Keep a short sound in memory, for a caller that reads it many times."""
        if self.likely_length * self.channels * self._dtype.itemsize > _MOST_HELD:
            return self
        held = []
        size = 0
        with _blaming(self.source):
            for piece in self._decoded(PIECE):
                held.append(piece.copy())
                if (size := size + piece.nbytes) > _MOST_HELD:  # the header stated no length
                    return self
        return replace(self, held=held)

    def _decoded(self, size: int) -> Iterator[Reals]:
        if self.held:
            for piece in self.held:
                yield from (piece[start : start + size] for start in range(0, len(piece), size))
            return
        if self.format in ("AAC", "M4A"):
            yield from aac.samples(self.source, self.rate, self.channels)
            return
        runs: Sequence[SplicedFile | None] = self.layout.runs
        buffer = np.empty((min(size, _MOST_AT_ONCE // self.channels), self.channels), self._dtype)
        for run in runs or [None]:
            count = 0
            with reading(self.source, run) as file:
                promised = run.least if run and run.piped else file.frames
                while len(piece := file.read(out=buffer)):
                    count += len(piece)
                    yield piece
            if count < promised < _UNKNOWN_LENGTH:
                raise TruncatedError(
                    f"truncated or damaged: {count} of {promised} samples are there"
                )

    def _salvaged(self, size: int) -> Iterator[Reals]:
        some = False
        try:  # a FLAC's last read fails whole, so its reads are short
            for piece in self._decoded(min(size, _SHORT_READ) if self.format == "FLAC" else size):
                some = True
                yield piece
        except (TruncatedError, soundfile.LibsndfileError):
            if not some:
                raise
            if not self.layout.truncated:
                self.layout.truncated = True
                self._warn_of_early_end()

    def _narrow_pieces(self, size: int, first_size: int = 0) -> Iterator[Reals]:
        """Yield pieces as `_in_pieces` cuts them, in the narrowest exact type of int16, float32 and
        float64.
        """
        order = vorbis_order(self.channels) if self.format == "OGG" else None
        done = 0
        with _blaming(self.source):
            decoded = self._salvaged(size) if self.salvage else self._decoded(size)
            for piece in _in_pieces(decoded, size, first_size):
                if piece.dtype.kind == "f" and not -1e30 < piece.min() <= piece.max() < 1e30:
                    frame, channel = np.argwhere(~(np.abs(piece) < 1e30))[0]
                    value = piece[frame, channel]
                    fault = f"{value:g}, past the limit of 1e30"
                    fault = fault if np.isfinite(value) else "NaN or infinite"
                    raise DamagedError(f"sample {done + frame} is {fault}")
                done += len(piece)
                yield piece if order is None else piece.take(np.argsort(order), axis=1)

    def pieces(self, size: int = PIECE, first_size: int = 0) -> Iterator[Floats]:
        """Yield the sound in pieces of samples x channels, in -1..1.

        Past `first_size` samples, all but one have `size`.
        """
        for piece in self._narrow_pieces(size, first_size):
            yield np.multiply(piece, _step_of(piece), dtype=np.float64)

    def weights(self, framing: Framing) -> Weights:
        return framing.channels or (1 / self.channels,) * self.channels

    def coefficient_pieces(
        self, basis: Floats, framing: Framing, room: Floats | None = None
    ) -> Iterator[Floats]:
        """Yield each whole frame against `basis`.

        The pieces are consecutive columns of `room`, for as long as they fit in it.
        """
        frames = 8 * PIECE // self._dtype.itemsize // framing.length
        length = framing.length
        first = 0
        to_skip = framing.first_sample
        for piece in self._narrow_pieces(frames * length, to_skip):
            if to_skip:
                to_skip -= len(piece)
                continue
            end = first + len(piece) // length
            out = room[:, first:end] if room is not None and end <= room.shape[1] else None
            weights = tuple(_step_of(piece) * weight for weight in self.weights(framing))
            yield audio_coefficients(piece, weights, basis, out)
            first = end

    def coefficients(self, basis: Floats, framing: Framing) -> Floats:
        """Return the L x M coefficients of the whole frames.

        Where the header states the true length, the pieces need no joining.
        """
        likely = max(self.likely_length - framing.first_sample, 0) // framing.length
        Y = np.empty((len(basis), likely))
        pieces = list(self.coefficient_pieces(basis, framing, Y))
        filled = sum(piece.shape[1] for piece in pieces) == likely
        return Y if filled else np.hstack([Y[:, :0], *pieces])


def _step_of(samples: Reals) -> float:
    return 2.0**-15 if samples.dtype == np.int16 else 1.0


def frames_of(piece: Floats, length: int) -> Floats:
    """Return the whole frames, one a row, of the mean of the channels."""
    whole = piece[: len(piece) // length * length]
    return np.asarray(np.einsum("ij->i", whole) / piece.shape[1]).reshape(-1, length)
