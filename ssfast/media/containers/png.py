"""PNG's chunks."""

import re
import zlib
from collections.abc import Iterator

from .parts import TRAILING, Part, label_of

_PIXELS = b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND"
_REMADE = b"iDOT", b"acTL", b"fcTL"  # an index of the old data, and an animation of one frame
_PICTURES = b"fdAT", b"gdAT", b"mkBT", b"prVW", b"cpIp", b"msOG"  # frames, layers and previews
_TEXT = b"tEXt", b"zTXt", b"iTXt"
_ROLES = {
    b"iCCP": "icc_profile",
    b"eXIf": "exif",
    b"pHYs": "dpi",
    b"sRGB": "srgb",
    b"gAMA": "gamma",
    b"cHRM": "chromaticity",
}
_LABELS = {
    b"iCCP": "ICC profile",
    b"eXIf": "EXIF data",
    b"pHYs": "resolution",
    b"gAMA": "PNG gamma",
    b"caBX": "content credentials (C2PA)",
}
_TEXT_ROLES = {
    b"XML:com.adobe.xmp": ("XMP data", "xmp"),
    b"Raw profile type exif": ("EXIF data", "exif"),
}
# A chunk whose last letter is a capital may depend on the pixels. These are known not to.
_STILL_TRUE = (
    b"iCCP",
    b"sRGB",
    b"gAMA",
    b"cHRM",
    b"cICP",
    b"mDCV",
    b"cLLI",
    b"tIME",
    b"sCAL",
    b"sPLT",
    b"sTER",
)
_TRUE_OF_ONE_LAYOUT = b"bKGD", b"sBIT", b"pCAL"
# ImageMagick turns each of a JPEG's segments into such a text, in hexadecimal.
_FOREIGN_PROFILE = re.compile(rb"Raw profile type (?!exif|xmp|iptc|8bim|ic[cm])", re.IGNORECASE)
_HEADER_END = 33


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield each chunk's name, and the whole chunk."""
    at, name = 8, b""
    while at + 12 <= len(content) and name != b"IEND":
        name = content[at + 4 : at + 8]
        end = at + 12 + int.from_bytes(content[at : at + 4])
        yield name, content[at:end]
        at = end


def new_chunk(name: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def parts_of(content: bytes) -> list[Part]:
    parts = []
    end = 8
    same_layout = (
        content[24:25] in (b"\x08", b"\x10")
        and content[25:26] != b"\3"
        and not any(name == b"tRNS" for name, _ in _chunks(content))
    )
    for name, data in _chunks(content):
        end += len(data)
        if name in _PIXELS or name in _REMADE:
            continue
        label = _LABELS.get(name, f"{label_of(name)} chunk")
        role = _ROLES.get(name)
        unknown = name not in (*_TEXT, *_ROLES, *_STILL_TRUE, *_TRUE_OF_ONE_LAYOUT)
        if name in _TEXT:
            keyword = data[8:88].partition(b"\0")[0]
            unknown = _FOREIGN_PROFILE.match(keyword) is not None
            label, role = _TEXT_ROLES.get(keyword, (f'text "{label_of(keyword)}"', None))
        still_true = (
            (name[3:].islower() and name not in _PICTURES)
            or name in _STILL_TRUE
            or (name in _TRUE_OF_ONE_LAYOUT and same_layout)
        )
        sound = data == new_chunk(name, data[8:-4])
        parts.append(
            Part(
                label if sound else f"damaged {label}",
                data if still_true and sound else b"",
                role if sound else None,
                unknown=unknown,
            )
        )
    if content[end:]:
        parts.append(Part(TRAILING))
    return parts


def bare(content: bytes) -> bytes:
    """Return a PNG without its metadata. It still says whether it is animated."""
    return content[:8] + b"".join(
        data for name, data in _chunks(content) if name in _PIXELS + _REMADE[1:]
    )


def with_parts(content: bytes, parts: bytes) -> bytes:
    return content[:_HEADER_END] + parts + content[_HEADER_END:]
