"""EXIF's orientation and thumbnail, changed in place: new EXIF would break a maker's notes."""

import contextlib
import re
import struct
from typing import Literal

from .directories import Directory, Entry, read_directory
from .jpeg import EXIF

_ORIENTATION, _DETAILS, _WIDTH, _HEIGHT = 0x112, 0x8769, 0xA002, 0xA003
_THUMBNAIL_PLACES = (513, 514), (273, 279)  # the tags for its starts and sizes: JPEG, or strips
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>))([1-8])""")
_XMP_MAPS = re.compile(
    rb"""\s(?:xmlns:hdrgm|hdrgm:\w+|G?Camera:(?:MotionPhoto|MicroVideo)\w*)\s*=\s*(?:"[^"]*"|'[^']*')|<(hdrgm:\w+|Container:Directory)\b.{0,20000}?</\1>""",
    re.DOTALL,
)


class _Directory:
    def __init__(self, data: bytes | bytearray, pointer: int) -> None:
        """Read a directory. `pointer` is the place of the four bytes that say where it is."""
        self.order: Literal["little", "big"] = "little" if data[:1] == b"I" else "big"
        start = int.from_bytes(data[pointer : pointer + 4], self.order)
        self.end = start + 2 + 12 * int.from_bytes(data[start : start + 2], self.order)
        places = range(start + 2, min(self.end, len(data) - 11), 12)
        self.entries = {int.from_bytes(data[at : at + 2], self.order): at for at in places}

    def value(self, data: bytes | bytearray, tag: int) -> slice | None:
        """Return where a short or a long integer lies."""
        at = self.entries.get(tag)
        size = at and {3: 2, 4: 4}.get(int.from_bytes(data[at + 2 : at + 4], self.order))
        return slice(at + 8, at + 8 + size) if at and size else None


def orientation(exif: bytes) -> int:
    if not exif:
        return 1
    data = exif.removeprefix(EXIF)
    main = _Directory(data, 4)
    place = main.value(data, _ORIENTATION)
    found = int.from_bytes(data[place], main.order) if place else 1
    return found if 1 <= found <= 8 else 1


def without_thumbnail(exif: bytes) -> bytes:
    """Remove the thumbnail from EXIF data.

    Its directory is unlinked, and its pixels become zeros.
    """
    data = bytearray(exif.removeprefix(EXIF))
    main = _Directory(data, 4)
    link = data[main.end : main.end + 4]
    if not any(link):
        return exif
    with contextlib.suppress(struct.error):
        tags = read_directory(bytes(data), int.from_bytes(link, main.order))
        for starts, sizes in _THUMBNAIL_PLACES:
            for start, size in zip(_numbers(tags, starts), _numbers(tags, sizes), strict=False):
                data[start : start + size] = bytes(len(data[start : start + size]))
    data[main.end : main.end + 4] = bytes(len(link))
    return exif[: len(exif) - len(data)] + bytes(data)


def _numbers(tags: Directory, tag: int) -> list[int]:
    entry = tags.get(tag)
    if not isinstance(entry, Entry) or entry.type not in (3, 4):
        return []
    return [
        number for (number,) in struct.iter_unpack("<H" if entry.type == 3 else "<I", entry.data)
    ]


def without_orientation(exif: bytes) -> bytes:
    data = bytearray(exif.removeprefix(EXIF))
    main = _Directory(data, 4)
    if (at := main.entries.get(_ORIENTATION)) is None or main.end + 4 > len(data):
        return exif
    data[at : main.end + 4] = data[at + 12 : main.end + 4] + bytes(12)
    start = int.from_bytes(data[4:8], main.order)
    data[start : start + 2] = ((main.end - start) // 12 - 1).to_bytes(2, main.order)
    return exif[: len(exif) - len(data)] + bytes(data)


def upright(exif: bytes) -> bytes:
    """Return EXIF data for the picture once it is turned."""
    if (turn := orientation(exif)) == 1:
        return exif
    data = bytearray(exif.removeprefix(EXIF))
    main = _Directory(data, 4)
    place = main.value(data, _ORIENTATION)
    assert place is not None
    data[place] = (1).to_bytes(place.stop - place.start, main.order)
    if turn > 4 and _DETAILS in main.entries:
        entries = _Directory(data, main.entries[_DETAILS] + 8).entries
        if _WIDTH in entries and _HEIGHT in entries:
            width, height = (
                slice(entries[tag] + 2, entries[tag] + 12) for tag in (_WIDTH, _HEIGHT)
            )
            data[width], data[height] = data[height], data[width]
    return exif[: len(exif) - len(data)] + bytes(data)


def xmp_orientation(xmp: bytes) -> int:
    found = _XMP_ORIENTATION.search(xmp)
    return int(found[2]) if found else 1


def upright_xmp(xmp: bytes) -> bytes:
    return _XMP_ORIENTATION.sub(rb"\g<1>1", xmp)


def xmp_without_maps(xmp: bytes) -> bytes:
    """Edit XMP so that it does not announce a gain map or a video that is gone."""
    return _XMP_MAPS.sub(b"", xmp)
