"""What audio containers say about themselves, for the faults that libsndfile passes over."""

import os
import re
import struct
from typing import BinaryIO, NamedTuple

from .kinds import BadFileError, FilePath

_LONGEST_OGG_PAGE = 65_307
_TRUNCATED = "truncated: the audio ends before it says it does"


class Header(NamedTuple):
    bits: int | None = None  # in a stored sample, which can be fewer than libsndfile reports
    unmeasured_from: int | None = None  # where the audio starts in an MP3 that states no length


def _wav(path: FilePath, file: BinaryIO, size: int, endian: str) -> Header:
    bits, long_length = None, None
    file.seek(12)
    while len(label := file.read(8)) == 8:
        (length,), start = struct.unpack(endian + "I", label[4:]), file.tell()
        body = file.read(20).ljust(20, b"\0")
        if label.startswith(b"ds64"):
            long_length = struct.unpack_from("<Q", body, 8)[0]
        elif label.startswith(b"fmt "):
            stored, _, valid = struct.unpack_from(endian + "3H", body, 14)
            bits = valid if length >= 40 and 0 < valid < stored else stored
        elif label.startswith(b"data"):
            # A WAV that was written to a pipe claims about 2^31 or 2^32 bytes, for "unknown".
            unknown = long_length is None and -length % 2**31 <= 2**16
            if not unknown and (long_length or length) > size - start + 1:
                raise BadFileError(path, _TRUNCATED)
            break
        file.seek(start + length + length % 2)
    return Header(bits)


def _check_ogg(path: FilePath, file: BinaryIO, size: int, serial: bytes) -> None:
    file.seek(max(0, size - 2 * _LONGEST_OGG_PAGE))
    tail = file.read()
    page = tail[max(0, tail.rfind(b"OggS\0")) :]
    if (
        len(page) < 27
        or not page[5] & 4
        or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    ):
        raise BadFileError(path, _TRUNCATED)
    if page[14:18] != serial:  # libsndfile would stop after the first
        raise BadFileError(path, "an Ogg file of several streams is not supported; split it")


def read_header(path: FilePath) -> Header:
    """Raises BadFileError for a file that would be read only in part."""
    with open(path, "rb") as file:
        size, head = os.fstat(file.fileno()).st_size, file.read(64)
        start = 0
        while head.startswith(b"ID3"):
            start += 10 + sum(byte << 7 * i for i, byte in enumerate(reversed(head[6:10])))
            file.seek(start)
            head = file.read(64)
        if head[8:12] == b"WAVE":
            return _wav(path, file, size, ">" if head.startswith(b"RIFX") else "<")
        if head.startswith(b"OggS"):
            _check_ogg(path, file, size, head[14:18])
            return Header()
    if head.startswith(b"fLaC") and len(head) > 21:
        bits = (int.from_bytes(head[20:22]) >> 4 & 31) + 1
        if bits not in (8, 16, 24):
            raise BadFileError(path, f"{bits}-bit FLAC is not supported; convert to 16 or 24 bits")
        return Header(bits)
    unmeasured = head.startswith(b"\xff") and not re.search(b"Xing|Info", head)
    return Header(unmeasured_from=start if unmeasured else None)
