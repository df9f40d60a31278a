"""TIFF's directories of tags, copied as bytes. Pillow would change types and lose accents."""

import struct
from typing import NamedTuple

import numpy as np

BYTE, LONG = 1, 4
_NESTED = 0x8769, 0x8825, 0xA005  # EXIF's details, GPS, and interoperability
# For each type, the bytes in a number and the numbers in a value.
_SIZES = {
    **dict.fromkeys((1, 2, 6, 7), (1, 1)),
    **dict.fromkeys((3, 8), (2, 1)),
    **dict.fromkeys((4, 9, 11), (4, 1)),
    **dict.fromkeys((5, 10), (4, 2)),
    12: (8, 1),
}


class Entry(NamedTuple):
    type: int  # 0 for one that is damaged, or cannot be copied
    data: bytes = b""  # little-endian


Directory = dict[int, "Entry | Directory"]


def read_directory(content: bytes, at: int | None = None, depth: int = 0) -> Directory:
    """Read a directory of a TIFF or BigTIFF file, or of EXIF data. By default it is the first."""
    order = "<" if content[:1] == b"I" else ">"
    big = 43 in content[2:4]
    word, counter = ("Q", "Q") if big else ("I", "H")
    entry = struct.Struct(f"{order}HH{word}{word}")
    directory = Directory()
    width = struct.calcsize(word)
    (at,) = struct.unpack_from(order + word, content, width) if at is None else (at,)
    (count,) = struct.unpack_from(order + counter, content, at)
    first = at + (8 if big else 2)
    room = len(content)  # entries that overlap must not multiply the memory
    for place in range(first, len(content) - entry.size + 1, entry.size)[:count]:
        tag, kind, values, offset = entry.unpack_from(content, place)
        size, numbers = _SIZES.get(kind, (0, 0))
        length = size * numbers * values
        start = offset if length > width else place + entry.size - width
        if tag in _NESTED and depth < 2 and offset + 8 <= len(content):
            directory[tag] = read_directory(content, offset, depth + 1)
        elif size and tag not in _NESTED and start + length <= len(content) and length <= room:
            stored = np.frombuffer(content, f"{order}u{size}", numbers * values, start)
            directory[tag] = Entry(kind, stored.astype(f"<u{size}").tobytes())
            room = room - length
        else:
            directory[tag] = Entry(0)
    return directory


def _packed(directory: Directory, at: int) -> bytes:
    kept = {tag: entry for tag, entry in directory.items() if isinstance(entry, dict) or entry.type}
    table = struct.pack("<H", len(kept))
    values = bytearray()
    for tag, entry in sorted(kept.items()):
        place = at + 6 + 12 * len(kept) + len(values)
        if isinstance(entry, dict):
            table += struct.pack("<HHII", tag, LONG, 1, place)
            values += _packed(entry, place)
            continue
        size, numbers = _SIZES[entry.type]
        table += struct.pack("<HHI", tag, entry.type, len(entry.data) // (size * numbers))
        table += struct.pack("<I", place) if len(entry.data) > 4 else entry.data.ljust(4, b"\0")
        values += entry.data + bytes(len(entry.data) % 2) if len(entry.data) > 4 else b""
    return table + bytes(4) + values


def with_directory(content: bytes, directory: Directory) -> bytes:
    """Return a little-endian TIFF file, or its header alone, with this in place of its first
    directory.
    """
    at = len(content) + len(content) % 2
    body = memoryview(content)[8:]
    return b"".join(
        [b"II*\0", struct.pack("<I", at), body, bytes(len(content) % 2), _packed(directory, at)]
    )
