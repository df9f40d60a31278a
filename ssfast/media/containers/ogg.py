"""Ogg's pages: whether a file is one whole stream, and its comments."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from .comments import read_comments
from .parts import TRUNCATED, AudioLayout, DamagedError, Part, SplicedFile

_HEADER = struct.Struct("<5sBqIIIB")
_CONTINUED, _FIRST, _LAST = 1, 2, 4
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_VORBIS, _OPUS = b"\3vorbis", b"OpusTags"


class Page(NamedTuple):
    flags: int
    position: int  # in samples
    serial: int
    number: int
    lacing: bytes
    start: int  # of the body
    end: int


def _pages(content: bytes) -> Iterator[Page]:
    at = 0
    while content[at : at + 5] == b"OggS\0" and at + _HEADER.size <= len(content):
        _, flags, position, serial, number, _, count = _HEADER.unpack(
            content[at : at + _HEADER.size]
        )
        start = at + _HEADER.size + count
        lacing = content[start - count : start]
        at = start + sum(lacing)
        if at > len(content):
            return
        yield Page(flags, position, serial, number, lacing, start, at)


def _header_packets(content: bytes, pages: Iterator[Page]) -> list[bytes]:
    """Return the header packets: two for Opus, and three for Vorbis.

    The sound then starts on a new page.
    """
    packets, pieces = [], []
    for page in pages:
        at = page.start
        for size in page.lacing:
            pieces.append(content[at : at + size])
            at += size
            if size < 255:
                packets.append(b"".join(pieces))
                pieces.clear()
        if len(packets) >= (2 if packets and packets[0].startswith(b"OpusHead") else 3):
            return packets
    raise DamagedError(TRUNCATED)


def nominal_bit_rate(content: bytes) -> int:
    """Return the bit rate that a Vorbis file states, or 0."""
    first = next(_pages(content))
    return max(
        0, int.from_bytes(content[first.start + 20 : first.start + 24], "little", signed=True)
    )


def layout_of(content: bytes) -> AudioLayout:
    layout = AudioLayout()
    last = None
    for page in _pages(content):
        if last and (page.flags & _FIRST or page.serial != last.serial or last.flags & _LAST):
            raise DamagedError(
                "an Ogg file of several streams is not supported; split it, or convert it to WAV"
            )
        last = page
    if last is None:
        raise DamagedError(TRUNCATED)
    layout.truncated = not last.flags & _LAST
    if not layout.truncated and content.find(b"OggS\0", last.end) >= 0:
        raise DamagedError(
            "an Ogg file of several streams is not supported; split it, or convert it to WAV"
        )
    if last.end < len(content):
        layout.runs = [SplicedFile([(0, last.end)])]
        layout.parts.append(Part("data after the last page"))
    packets = _header_packets(content, _pages(content))
    if not packets[1].startswith((_VORBIS, _OPUS)):
        raise DamagedError("only Vorbis and Opus are supported in Ogg; convert it to WAV or FLAC")
    is_opus = packets[1].startswith(_OPUS)
    comments = packets[1][len(_OPUS if is_opus else _VORBIS) :]
    layout.parts.append(Part("comments", comments))
    read_comments(comments, layout)
    rate = 48_000 if is_opus else int.from_bytes(packets[0][12:16], "little")
    measured = 8 * (last.end - sum(map(len, packets))) * rate / max(last.position, 1)
    layout.bit_rate = measured if is_opus else nominal_bit_rate(content) or measured
    return layout


def _write_page(file: BinaryIO, page: Page, body: bytes) -> None:
    def framed(checksum: int) -> bytes:
        header = _HEADER.pack(b"OggS\0", *page[:4], checksum, len(page.lacing))
        return header + page.lacing + body

    # Ogg's checksum is zlib's with every bit order reversed, and nothing inverted.
    reflected = zlib.crc32(framed(0).translate(_REVERSED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    file.write(framed(int(f"{reflected:032b}"[::-1], 2)))


def write_with_comments(file: BinaryIO, content: bytes, comments: bytes) -> None:
    first = next(_pages(content))
    pages = _pages(content)
    _, old, *rest = _header_packets(content, pages)
    packets = [_OPUS + comments if old.startswith(_OPUS) else _VORBIS + comments + b"\1", *rest]
    lacing = b"".join(
        b"\xff" * (len(packet) // 255) + bytes([len(packet) % 255]) for packet in packets
    )
    body = b"".join(packets)
    at = 0
    number = 1
    file.write(content[: first.end])
    for start in range(0, len(lacing), 255):
        own = lacing[start : start + 255]
        flags = _CONTINUED * (start > 0 and lacing[start - 1] == 255)
        position = -(min(own) == 255)
        _write_page(
            file, Page(flags, position, first.serial, number, own, 0, 0), body[at : at + sum(own)]
        )
        at = at + sum(own)
        number = number + 1
    for count, page in enumerate(pages):
        _write_page(file, page._replace(number=number + count), content[page.start : page.end])
