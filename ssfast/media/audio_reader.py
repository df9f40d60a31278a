"""Stream audio through soundfile, and notice the truncation that libsndfile forgives."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from ..checks import Floats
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


def _head(path: FilePath) -> bytes:
    """The first bytes after any ID3 tag."""
    with open(path, "rb") as file:
        tag = file.read(10)
        size = sum(byte << 7 * i for i, byte in enumerate(reversed(tag[6:])))
        file.seek(10 + size if tag.startswith(b"ID3") else 0)
        return file.read(64)


def _unreadable(path: FilePath, error: soundfile.LibsndfileError) -> BadFileError:
    head = _head(path)
    if head.startswith(b"fLaC") and len(head) > 21:
        depth = (int.from_bytes(head[20:22]) >> 4 & 31) + 1
        if depth not in (8, 16, 24):
            return BadFileError(
                path, f"{depth}-bit FLAC is not supported; convert to 16 or 24 bits"
            )
    cause = error.error_string.rstrip(".")
    return BadFileError(path, f"truncated, damaged or unsupported audio ({cause})")


def _log_shows_truncation(log: str) -> bool:
    if "ended unexpectedly" in log:
        return True
    sizes = re.findall(r"^(?:data|  Riff size) : (\d+) \(should be (\d+)\)", log, re.MULTILINE)
    # A WAV that was written to a pipe claims a size of about 2^31 or 2^32, for "unknown".
    return any(
        int(claimed) > int(actual) + 1 and not 0 <= -int(claimed) % 2**31 <= 2**16
        for claimed, actual in sizes
    )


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
    stored_bits: int | None  # what a WAV's header says, which can be less than the subtype's

    @classmethod
    def open(cls, path: FilePath) -> "Audio":
        try:
            with open_stream(path) as file:
                if _log_shows_truncation(file.extra_info):
                    raise BadFileError(path, "truncated: the audio ends before it says it does")
                widths = re.findall(r"(?:Bit Width|Valid Bits) +: (\d+)", file.extra_info)
                layout = file.samplerate, file.channels, file.format, file.subtype, file.endian
                return cls(path, *layout, file.copy_metadata(), int(widths[-1]) if widths else None)
        except soundfile.LibsndfileError as error:
            raise _unreadable(path, error) from error

    def pieces(self) -> Iterator[Floats]:
        """Samples x channels, in -1..1. Every piece but the last has PIECE samples."""
        count = 0
        try:
            with open_stream(self.path) as file:
                promised = file.frames
                while len(piece := file.read(PIECE, always_2d=True)):
                    if not np.abs(piece).max() < 1e30:
                        place = count + np.argwhere(~(np.abs(piece) < 1e30))[0, 0]
                        raise BadFileError(self.path, f"sample {place} is NaN or infinite")
                    count += len(piece)
                    yield piece
        except soundfile.LibsndfileError as error:
            raise _unreadable(self.path, error) from error
        # An MP3's length is only a guess, unless its first frame states it.
        stated = self.format != "MP3" or re.search(b"Xing|Info", _head(self.path))
        if stated and count < promised < _UNKNOWN_LENGTH:
            raise BadFileError(self.path, f"truncated: {count} of {promised} samples are there")


def frames_of(piece: Floats, length: int) -> Floats:
    """The whole frames, one a row, of the mean of the channels."""
    whole = piece[: len(piece) // length * length]
    return np.asarray(np.einsum("ij->i", whole) / piece.shape[1]).reshape(-1, length)
