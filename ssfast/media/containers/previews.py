"""Find and remove the pictures that metadata holds. Each is an unmarked copy of the cover."""

import contextlib
import hashlib
import re
import zlib

from . import jpeg

PHOTOSHOP = b"Photoshop 3.0\0"
PHOTOSHOP_THUMBNAILS = 0x409, 0x40C
EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_SEGMENT_ROOM = 65_400  # bytes
_MOST_INFLATED = 1 << 26
PICTURE_BYTES = 1024  # a grey picture of 32 x 32, which is about the least that shows anything
# Photoshop's own settings, paths, IPTC, EXIF, XMP and ICC profile. The other numbers are plug-ins'.
_DOCUMENTED_RESOURCES = range(1000, 3001), range(7000, 8001), range(10_000, 10_001)

# Some cameras spoil the first byte of the preview in their maker's note.
_JPEG = rb"\xd8\xff(?:[\xdb\xc4][\0-\2]|\xc0\0\x11|[\xe0-\xee]..(?:JFIF|JFXX|Exif|Adobe))"
_IN_BASE64 = rb"(?:/9j/|iVBORw0KGgo|R0lGOD|SUkqA|TU0AK|UklGR|AAAA..Z0eXB)[\w+/=&#;\s]{40}"
_PICTURE = re.compile(
    rb"%s|\x89PNG\r\n|%s|(?i:ffd8ff[cde])[0-9a-fA-F\s]{200}" % (_JPEG, _IN_BASE64), re.DOTALL
)
_XMP_PICTURES = re.compile(
    rb"""<(xmp:Thumbnails|xap:Thumbnails)>.*?</\1>
    |\s[\w.-]{1,40}:[\w.-]{1,80}\s*=\s*(["'])%s[^"']*\2
    |<([\w.-]{1,40}:[\w.-]{1,80})(?:\s[^<>]*)?>\s*%s[^<]*</\3>"""
    % ((_IN_BASE64.replace(b"#", rb"\#"),) * 2),
    re.DOTALL | re.VERBOSE,
)
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1a\x1c-\x1f]")
_RESOURCE = re.compile(rb"(?:8BIM|PHUT|DCSR|AgHg|MeSa)(..)(.)", re.DOTALL)


def holds_picture(data: bytes) -> bool:
    """Say whether the data holds a picture, as it is or in base64 or hexadecimal."""
    return _PICTURE.search(data) is not None


def could_be_picture(data: bytes) -> bool:
    """Say whether a field that should be text is large and binary."""
    return len(data) >= PICTURE_BYTES and _CONTROL.search(data.rstrip(b"\0")) is not None


def is_harmless_resource(number: int, data: bytes) -> bool:
    if number in PHOTOSHOP_THUMBNAILS or holds_picture(data):
        return False
    return len(data) < PICTURE_BYTES or any(number in known for known in _DOCUMENTED_RESOURCES)


def png_text(chunk: bytes) -> bytes:
    """Return a chunk's body, inflated if it is compressed text."""
    name, body = chunk[4:8], chunk[8:-4]
    rest = body.partition(b"\0")[2]
    if name == b"zTXt" or (name == b"iTXt" and rest[:1] == b"\1"):
        packed = rest[1:] if name == b"zTXt" else rest[2:].split(b"\0", 2)[-1]
        with contextlib.suppress(zlib.error):
            return zlib.decompressobj().decompress(packed, _MOST_INFLATED)
    return body


def blanked(data: bytes) -> bytes:
    """Return the data with zeros for each JPEG inside, so that the offsets of all else
    stay true.
    """
    result = bytearray(data)
    at = 0
    while found := re.compile(_JPEG, re.DOTALL).search(data, at + 1):
        start = found.start() - 1
        at = min(start + jpeg.length_of(data[start:]), len(data))
        result[start:at] = bytes(at - start)
    return bytes(result)


def xmp_without_pictures(xmp: bytes) -> bytes:
    return _XMP_PICTURES.sub(b"", xmp)


def photoshop_without_pictures(resources: bytes) -> bytes:
    """Remove the pictures from Photoshop's resources.

    What follows a damaged resource cannot be told apart, and is left out too.
    """
    kept = []
    at = 0
    while found := _RESOURCE.match(resources, at):
        sized = found.end() + (found[2][0] | 1)
        size = int.from_bytes(resources[sized : sized + 4])
        resource = resources[at : sized + 4 + size + size % 2]
        at = sized + 4 + size + size % 2
        if is_harmless_resource(int.from_bytes(found[1]), resource):
            kept.append(resource)
    return (
        resources
        if b"".join(kept) == resources[:at] and not holds_picture(resources)
        else b"".join(kept)
    )


def photoshop_segments(resources: bytes) -> list[bytes]:
    starts = range(0, len(resources), _SEGMENT_ROOM)
    return [jpeg.new_segment(0xED, PHOTOSHOP + resources[at : at + _SEGMENT_ROOM]) for at in starts]


def digest_of(extended_xmp: bytes) -> bytes:
    """Return the digest by which the main XMP names an extended one."""
    return hashlib.md5(extended_xmp, usedforsecurity=False).hexdigest().upper().encode()


def joined_xmp(segments: list[bytes]) -> bytes:
    """Join the segments of an extended XMP.

    After its name, each has a digest, the whole length, its own offset, and its share.
    """
    start = 4 + len(EXTENDED_XMP) + 36
    return b"".join(piece[4:] for piece in sorted(segment[start:] for segment in segments))


def xmp_segments(xmp: bytes) -> list[bytes]:
    head = EXTENDED_XMP + digest_of(xmp) + len(xmp).to_bytes(4)
    starts = range(0, len(xmp), _SEGMENT_ROOM)
    return [
        jpeg.new_segment(0xE1, head + at.to_bytes(4) + xmp[at : at + _SEGMENT_ROOM])
        for at in starts
    ]
