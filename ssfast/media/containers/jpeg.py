"""JPEG's segments."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .parts import TRAILING, Part, label_of

EXIF, XMP = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0"
_MARKER = re.compile(rb"\xff[^\0\1\xd0-\xd8\xff]")
_END, _COMMENT, _ADOBE = 0xD9, 0xFE, 0xEE
# The marker, how the body starts, the label, the role, and whether it is true of new pixels.
_KNOWN: list[tuple[int, bytes, str, str | None, bool]] = [
    (0xE0, b"JFIF", "JFIF header", "dpi", True),
    (0xE0, b"JFXX", "JFIF thumbnail", None, False),
    (0xE1, EXIF, "EXIF data", "exif", True),
    (0xE1, XMP, "XMP data", "xmp", True),
    (0xE1, b"http://ns.adobe.com/xmp/extension", "extended XMP data", None, True),
    (0xE2, b"ICC_PROFILE", "ICC profile", "icc_profile", True),
    (0xE2, b"FPXR", "FlashPix preview", None, False),
    (0xE2, b"MPF\0", "further pictures (previews, and depth and gain maps)", None, False),
    (0xE2, b"urn:iso:std:iso:ts:21496", "gain map's description", None, False),
    (0xEB, b"JP", "content credentials (C2PA), which sign the old pixels", None, False),
    (0xED, b"Photoshop", "IPTC and Photoshop data", None, True),
    (_COMMENT, b"", "comment", "comment", True),
]


class Segment(NamedTuple):
    marker: int
    start: int
    end: int

    @property
    def is_metadata(self) -> bool:
        """Say whether this segment is metadata. Adobe's is not: it says how the colour is coded."""
        return self.marker == _COMMENT or (0xE0 <= self.marker <= 0xEF and self.marker != _ADOBE)


def _segments(content: bytes) -> Iterator[Segment]:
    at = 2
    while found := _MARKER.search(content, at):
        marker = found[0][1]
        at = found.end()
        at += 0 if marker == _END else max(2, int.from_bytes(content[at : at + 2]))
        yield Segment(marker, found.start(), at)
        if marker == _END:
            return


def length_of(content: bytes) -> int:
    """Return the length of the JPEG that the content starts with."""
    return next((each.end for each in _segments(content) if each.marker == _END), len(content))


def new_segment(marker: int, body: bytes) -> bytes:
    return bytes([255, marker]) + (len(body) + 2).to_bytes(2) + body


def exif_segments(exif: bytes) -> bytes:
    """Return EXIF data as the JPEG segments that it fills."""
    body = exif.removeprefix(EXIF)
    room = 0xFFFF - 2 - len(EXIF)
    return b"".join(
        new_segment(0xE1, EXIF + body[at : at + room]) for at in range(0, len(body), room)
    )


def parts_of(content: bytes) -> list[Part]:
    parts = []
    end = len(content)
    for segment in _segments(content):
        data = content[segment.start : segment.end]
        end = segment.end
        if segment.is_metadata:
            name = label_of(data[4:44].partition(b"\0")[0])
            unknown = f"APP{segment.marker & 15} segment ({name})", None, True
            matches = (
                known[2:]
                for known in _KNOWN
                if known[0] == segment.marker and data.startswith(known[1], 4)
            )
            label, role, still_true = kind = next(matches, unknown)
            parts.append(Part(label, data if still_true else b"", role, unknown=kind is unknown))
    if content[end:].strip(b"\0"):
        parts.append(Part(TRAILING))
    return parts


def bare(content: bytes) -> bytes:
    """Return a JPEG without its metadata."""
    pieces = []
    at = 0
    for segment in _segments(content):
        if segment.is_metadata:
            pieces.append(content[at : segment.start])
            at = segment.end
    return b"".join([*pieces, content[at:]])


def with_parts(content: bytes, parts: bytes) -> bytes:
    plain = bare(content) if parts else content
    return plain[:2] + parts + plain[2:]
