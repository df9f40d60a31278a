"""Stream audio through soundfile."""

import contextlib
import os
import shutil
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from ..checks import Floats
from .audio_headers import Header, read_header
from .kinds import BadFileError, FilePath

PIECE = 1 << 16  # samples of each channel read at a time; a multiple of every frame length
_UNKNOWN_LENGTH = 1 << 62


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        # soundfile seeks after each read of a seekable file. That fails on a FLAC whose header has
        # no length, and disturbs an MP3's decoder.
        return False


def open_stream(path: FilePath, mode: str = "r", **settings: object) -> soundfile.SoundFile:
    # Bytes, because soundfile cannot encode a name that is not valid Unicode.
    return _Stream(os.fspath(path) if os.name == "nt" else os.fsencode(path), mode, **settings)


def _open_through_pipe(path: FilePath, start: int) -> soundfile.SoundFile:
    """libsndfile guesses an MP3 file's length and stops there, but it reads a pipe to its end."""
    reader, writer = os.pipe()

    def feed() -> None:
        with contextlib.suppress(OSError), open(writer, "wb") as pipe, open(path, "rb") as file:
            file.seek(start)
            shutil.copyfileobj(file, pipe)

    threading.Thread(target=feed, daemon=True).start()
    return _Stream(reader)


def _unreadable(path: FilePath, error: soundfile.LibsndfileError) -> BadFileError:
    cause = error.error_string.rstrip(".")
    return BadFileError(path, f"truncated, damaged or unsupported audio ({cause})")


@dataclass(frozen=True)
class Audio:
    """An audio file's description. Its samples are read when asked for, a piece at a time."""

    path: FilePath
    rate: int
    channels: int
    format: str
    subtype: str
    endian: str
    tags: dict[str, str]
    header: Header

    @classmethod
    def open(cls, path: FilePath) -> "Audio":
        header = read_header(path)
        try:
            with open_stream(path) as file:
                layout = file.samplerate, file.channels, file.format, file.subtype, file.endian
                return cls(path, *layout, file.copy_metadata(), header)
        except soundfile.LibsndfileError as error:
            raise _unreadable(path, error) from error

    def pieces(self) -> Iterator[Floats]:
        """Samples x channels, in -1..1. Every piece but the last has PIECE samples."""
        count, start = 0, self.header.unmeasured_from
        try:
            with (
                open_stream(self.path)
                if start is None
                else _open_through_pipe(self.path, start) as file
            ):
                promised = file.frames
                while len(piece := file.read(PIECE, always_2d=True)):
                    if not np.abs(piece).max() < 1e30:
                        place = count + np.argwhere(~(np.abs(piece) < 1e30))[0, 0]
                        raise BadFileError(self.path, f"sample {place} is NaN or infinite")
                    count += len(piece)
                    yield piece
        except soundfile.LibsndfileError as error:
            raise _unreadable(self.path, error) from error
        if count < promised < _UNKNOWN_LENGTH:
            raise BadFileError(self.path, f"truncated: {count} of {promised} samples are there")


def frames_of(piece: Floats, length: int) -> Floats:
    """The whole frames, one a row, of the mean of the channels."""
    whole = piece[: len(piece) // length * length]
    return np.asarray(np.einsum("ij->i", whole) / piece.shape[1]).reshape(-1, length)
