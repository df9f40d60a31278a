"""Take every preview and second picture out of an image's metadata, and say which they were."""

import re
from collections import defaultdict
from collections.abc import Callable

from ..containers import exif, previews
from ..containers.directories import Directory, Entry
from ..containers.parts import LARGE_AND_UNKNOWN, Part
from .metadata import Metadata, exif_of, refresh_parts, xmp_of

Whole = bytes | str

_XMP_TAG, _PHOTOSHOP_TAG, _ICC_TAG = 700, 34377, 34675
_EXTENSION_NAME = re.compile(rb"(HasExtendedXMP\W{1,9})[0-9A-Fa-f]{32}")
_SEGMENT_NAME = re.compile(rb"[A-Za-z][ -~]{2,79}\0")
_PICTURES_IN_INFO = "thumbnails", "depth_images", "aux", "mp", "mpoffset", "metadata"


def _gone(place: str) -> Part:
    return Part(f"unmarked picture in the {place}")


def _clean_tags(tags: Directory, parts: list[Part]) -> None:
    cleaners = {
        _XMP_TAG: previews.xmp_without_pictures,
        _PHOTOSHOP_TAG: previews.photoshop_without_pictures,
    }
    for tag, entry in list(tags.items()):
        if isinstance(entry, dict):
            _clean_tags(entry, parts)
        elif tag != _ICC_TAG:
            data = cleaners.get(tag, previews.blanked)(entry.data)
            tags[tag] = Entry(0) if previews.holds_picture(data) else Entry(entry.type, data)
            parts += [_gone(f"TIFF tag {tag}")] if tags[tag] != entry else []


def _replace_segments(
    metadata: Metadata, name: bytes, rewritten: Callable[[list[bytes]], list[bytes] | None]
) -> None:
    """Replace all of a JPEG's segments of this name together, since one thing can fill several."""
    own = [part for part in metadata.parts if part.data.startswith(name, 4)]
    if own and (segments := rewritten([part.data for part in own])) is not None:
        metadata.parts = [part for part in metadata.parts if part not in own]
        metadata.parts += [*(own[0]._replace(data=data) for data in segments), _gone(own[0].label)]


def _clean_jpeg(metadata: Metadata) -> None:
    def photoshop(segments: list[bytes]) -> list[bytes] | None:
        before = b"".join(segment[4 + len(previews.PHOTOSHOP) :] for segment in segments)
        after = previews.photoshop_without_pictures(before)
        return None if after == before else previews.photoshop_segments(after)

    def extended_xmp(segments: list[bytes]) -> list[bytes] | None:
        before = previews.joined_xmp(segments)
        if (after := previews.xmp_without_pictures(before)) == before:
            return None
        digest = previews.digest_of(after)
        metadata.info["xmp"] = _EXTENSION_NAME.sub(rb"\g<1>" + digest, metadata.info["xmp"])
        return previews.xmp_segments(after)

    def jfif(segments: list[bytes]) -> list[bytes] | None:
        return (
            [b"\xff\xe0\0\x10" + segments[0][4:16] + bytes(2)] if any(segments[0][16:18]) else None
        )

    _replace_segments(metadata, previews.PHOTOSHOP, photoshop)
    _replace_segments(metadata, previews.EXTENDED_XMP, extended_xmp)
    _replace_segments(metadata, b"JFIF\0", jfif)


def _clean_info(metadata: Metadata) -> None:
    info, parts = metadata.info, metadata.parts
    for role, before, clean in (
        ("exif", exif_of(info), lambda data: previews.blanked(exif.without_thumbnail(data))),
        ("xmp", xmp_of(info), previews.xmp_without_pictures),
    ):
        info[role] = clean(before)
        parts += [_gone(f"{role.upper()} data")] if info[role] != before else []
    for name, value in list(info.items()):
        data = value.encode(errors="replace") if isinstance(value, str) else value
        if name == "photoshop" and isinstance(value, dict):  # Pillow's resources, by their numbers
            info[name] = {
                number: resource
                for number, resource in value.items()
                if not isinstance(resource, bytes)
                or previews.is_harmless_resource(number, resource)
            }
            parts += [_gone("IPTC and Photoshop data")] if info[name] != value else []
        elif name in _PICTURES_IN_INFO or name == "Raw profile type exif":
            del info[name]
        elif name != "icc_profile" and isinstance(data, bytes) and previews.holds_picture(data):
            del info[name]
            parts += [] if name == "XML:com.adobe.xmp" else [_gone(ascii(name)[:40])]
        elif name == "comment" and isinstance(data, bytes) and previews.could_be_picture(data):
            del info[name]
            parts.append(Part(f"comment, {LARGE_AND_UNKNOWN}"))


def _wholes(metadata: Metadata) -> list[Whole]:
    """Return, for each part, what it shares with the other pieces of the same thing.

    A JPEG segment with no name of its own continues the last one that had its marker.
    """
    if metadata.format != "JPEG":
        return [part.label for part in metadata.parts]
    wholes: list[Whole] = []
    last_names: dict[bytes, bytes] = {}
    for part in metadata.parts:
        marker = part.data[:2]
        if part.unknown and (name := _SEGMENT_NAME.match(part.data, 4)):
            last_names[marker] = name[0]
        wholes.append(marker + last_names.get(marker, b""))
    return wholes


def _without_any_other(metadata: Metadata) -> list[Part]:
    """Leave out a part that may hold a picture.

    A part of an unknown layout is left out whole, with any segments that continue it.
    """

    def content(part: Part) -> bytes:
        if metadata.format == "PNG":
            return previews.png_text(part.data)
        return part.data[4:] if metadata.format == "JPEG" else part.data

    wholes = _wholes(metadata)
    unknown: defaultdict[Whole, bytes] = defaultdict(bytes)
    for part, whole in zip(metadata.parts, wholes, strict=True):
        if part.unknown and len(unknown[whole]) < previews.PICTURE_BYTES:
            unknown[whole] += content(part)

    def cleaned(part: Part, whole: Whole) -> Part:
        data = unknown[whole] if part.unknown else content(part)
        if not part.data or part.role == "icc_profile":
            return part
        if previews.holds_picture(data):
            return Part(f"{part.label}, which holds a picture")
        is_large = part.unknown and len(data) >= previews.PICTURE_BYTES
        if is_large or (part.role == "comment" and previews.could_be_picture(data)):
            return Part(f"{part.label}, {LARGE_AND_UNKNOWN}")
        return part

    return list(map(cleaned, metadata.parts, wholes))


def remove_unmarked_copies(metadata: Metadata) -> None:
    before = exif_of(metadata.info), xmp_of(metadata.info)
    if metadata.tiff_tags is not None:
        _clean_tags(metadata.tiff_tags, metadata.parts)
    _clean_info(metadata)
    if metadata.format == "JPEG":
        _clean_jpeg(metadata)
    if before != (exif_of(metadata.info), xmp_of(metadata.info)):
        refresh_parts(metadata, sideways=False)
    metadata.parts = _without_any_other(metadata)
