"""Stream all of an audio file's sound, or say why that cannot be done."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import soundfile

from ..checks import Floats
from . import aac
from .audio_streams import reading
from .containers import flac, mp3, ogg, riff
from .containers.parts import AudioLayout, DamagedError, Run
from .kinds import BadFileError
from .source import Source
from .speakers import vorbis_order

PIECE = 1 << 16  # samples of each channel read at a time; a multiple of every frame length
_MOST_AT_ONCE = 1 << 20  # values, whatever a header says of the channels
_UNKNOWN_LENGTH = 1 << 62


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


def _in_pieces(parts: Iterable[Floats]) -> Iterator[Floats]:
    waiting: list[Floats] = []
    count = 0
    for part in parts:
        waiting.append(part)
        count += len(part)
        while count >= PIECE:
            joined = waiting[0] if len(waiting) == 1 else np.concatenate(waiting)
            waiting, count = [joined[PIECE:]] * (count > PIECE), count - PIECE
            yield joined[:PIECE]
    if count:
        yield np.concatenate(waiting)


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

    @classmethod
    def open(cls, source: Source, *, whole: bool = False) -> "Audio":
        """Sound that may lie out of reach gives a warning, or with `whole` an error."""
        with _blaming(source):
            if source.format in ("AAC", "M4A"):
                rate, channels, subtype, layout = aac.describe(source)
                return cls(source, rate, channels, source.format, subtype, "FILE", layout)
            layout = _layout_of(source)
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
                )
        if layout.unread:
            warnings.warn(f"{source.name}: {layout.unread}", stacklevel=2)
        return audio

    def _decoded(self) -> Iterator[Floats]:
        if self.format in ("AAC", "M4A"):
            yield from aac.samples(self.source, self.rate, self.channels)
            return
        runs: Sequence[Run | None] = self.layout.runs
        for run in runs or [None]:
            count = 0
            with reading(self.source, run) as file:
                promised = run.least if run and run.piped else file.frames
                while len(
                    piece := file.read(min(PIECE, _MOST_AT_ONCE // self.channels), always_2d=True)
                ):
                    count += len(piece)
                    yield piece
            if count < promised < _UNKNOWN_LENGTH:
                raise DamagedError(f"truncated or damaged: {count} of {promised} samples are there")

    def pieces(self) -> Iterator[Floats]:
        """Samples x channels, in -1..1. Every piece but the last has PIECE samples."""
        order = vorbis_order(self.channels) if self.format == "OGG" else None
        with _blaming(self.source):
            for number, piece in enumerate(_in_pieces(self._decoded())):
                if not np.abs(piece).max() < 1e30:
                    place = number * PIECE + np.argwhere(~(np.abs(piece) < 1e30))[0, 0]
                    raise DamagedError(f"sample {place} is NaN or infinite")
                yield piece if order is None else piece.take(np.argsort(order), axis=1)


def frames_of(piece: Floats, length: int) -> Floats:
    """The whole frames, one a row, of the mean of the channels."""
    whole = piece[: len(piece) // length * length]
    return np.asarray(np.einsum("ij->i", whole) / piece.shape[1]).reshape(-1, length)
