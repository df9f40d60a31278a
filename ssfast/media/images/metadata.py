"""List all that an image file holds beside its pixels, ready for the upright picture."""

import contextlib
import re
from dataclasses import dataclass, field
from typing import Any

from PIL import Image

from ..containers import exif, jpeg, png, riff
from ..containers.directories import Directory, Entry
from ..containers.parts import TRAILING, Part, label_of

Info = dict[Any, Any]  # as Pillow has it: "icc_profile", "exif", "xmp", "dpi", "comment", ...

LABELS = {
    "icc_profile": "ICC profile",
    "exif": "EXIF data",
    "xmp": "XMP data",
    "comment": "comment",
}
_WEBP_CHUNKS = b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "
_PPM_HEADER = re.compile(rb"P\d(?:(?:\s|#[^\r\n]*+)++\d+){2,3}")
_GIF_EXTRAS = {b"\x0bXMP DataXMP": "XMP data", b"\x0bICCRGBG1": "ICC profile"}
_AS_SRGB = re.compile(rb"\0[\1\2]\0[\1\2\6\x0d]")  # H.273's codes for primaries and transfer
_HEIF_EXTRAS = {
    b"tmap": "gain map",
    b"urn:com:apple": "Apple's depth or gain maps",
    b"auxid:2": "depth map",
    b"thmb": "thumbnail",
}


@dataclass
class Metadata:
    format: str | None = None
    parts: list[Part] = field(default_factory=list)
    info: Info = field(default_factory=dict)  # the parts that have a role, for any other format
    tiff_tags: Directory | None = None


def exif_of(info: Info) -> bytes:
    if "exif" not in info and "Raw profile type exif" in info:  # as ImageMagick puts it in PNG
        with contextlib.suppress(ValueError):
            return bytes.fromhex("".join(info["Raw profile type exif"].split("\n")[3:]))
    found = info.get("exif")
    return found if isinstance(found, bytes) else b""


def xmp_of(info: Info) -> bytes:
    found = info.get("xmp") or b""
    return found.encode() if isinstance(found, str) else found if isinstance(found, bytes) else b""


def _other_parts(name: str, content: bytes, image: Image.Image) -> list[Part]:
    """List the other parts of a file whose usual metadata Pillow both reads and writes."""
    parts = [Part(label, role=role) for role, label in LABELS.items() if image.info.get(role)]
    end = len(content)
    if name == "WEBP":
        end = 8 + int.from_bytes(content[4:8], "little")
        for chunk in riff.chunks(content[:end], "little"):
            if chunk.name not in _WEBP_CHUNKS:
                data = riff.new_chunk(chunk.name, content[chunk.start : chunk.end], "little")
                kept = b"" if chunk.name == b"C2PA" else data
                parts.append(Part(f"{label_of(chunk.name)} chunk", kept, unknown=True))
    elif name == "PPM" and (header := _PPM_HEADER.match(content[:65_536])):
        parts += [Part("comment", text + b"\n") for text in re.findall(rb"#[^\r\n]*", header[0])]
        if content[1:2] in b"56":
            size = image.width * image.height * len(image.getbands()) * (1 + (image.mode[0] == "I"))
            end = header.end() + 1 + size
    elif name == "BMP":
        end = int.from_bytes(content[2:6], "little") or end
        if content[14:15] == b"\x7c" and content[70:74] == b"DEBM":
            parts.append(Part("ICC profile"))
        fourth = content[int.from_bytes(content[10:14], "little") + 3 : end : 4]
        if content[28:29] == b"\x20" and image.mode == "RGB" and fourth.strip(fourth[:1]):
            parts.append(Part("fourth channel"))
    elif name == "GIF":
        parts += [Part(label) for mark, label in _GIF_EXTRAS.items() if mark in content]
    elif name in ("AVIF", "HEIC"):
        boxes = content[: content.find(b"mdat")]
        parts += [Part(label) for mark, label in _HEIF_EXTRAS.items() if mark in boxes]
        if any(not _AS_SRGB.match(codes) for codes in boxes.split(b"colrnclx")[1:]):
            parts.append(Part("wide or high-dynamic-range colour space, so its colours may shift"))
    if content[end:].strip(b"\0\r\n "):
        parts.append(Part(TRAILING))
    return parts


def parts_of(name: str, content: bytes, image: Image.Image) -> list[Part]:
    walkers = {"JPEG": jpeg.parts_of, "PNG": png.parts_of}
    return walkers[name](content) if name in walkers else _other_parts(name, content, image)


def stored_exif(name: str, parts: list[Part]) -> bytes:
    """Return the stored EXIF of a JPEG or PNG file whose metadata Pillow could not take."""
    found = (part.data for part in parts if part.role == "exif")
    return next(
        (
            data[4:] if name == "JPEG" else data[8:-4]
            for data in found
            if name == "JPEG" or data[4:8] == b"eXIf"
        ),
        b"",
    )


def _part_anew(name: str, part: Part, info: Info, *, sideways: bool) -> Part:
    """Make a stored part again, in step with `info`."""
    data = part.data
    value = info.get(part.role)
    if part.role == "dpi" and sideways and name == "JPEG":
        data = data[:12] + data[14:16] + data[12:14] + data[16:]
    elif part.role == "dpi" and sideways and name == "PNG":
        data = png.new_chunk(b"pHYs", data[12:16] + data[8:12] + data[16:17])
    elif part.role == "exif" and name == "JPEG" and value:
        data = jpeg.exif_segments(value)
    elif part.role == "exif" and name == "PNG" and value:
        data = png.new_chunk(b"eXIf", value.removeprefix(jpeg.EXIF))
    elif part.role == "xmp" and name == "JPEG" and value:
        data = jpeg.new_segment(0xE1, jpeg.XMP + value)
    elif part.role == "xmp" and name == "PNG" and value:
        data = png.new_chunk(b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + value)
    return part._replace(data=data)


def refresh_parts(metadata: Metadata, *, sideways: bool) -> None:
    """Bring the stored parts and tags into step with `info`."""
    info = metadata.info
    tags = metadata.tiff_tags or {}
    anew = (_part_anew(metadata.format or "", p, info, sideways=sideways) for p in metadata.parts)
    metadata.parts = list(dict.fromkeys(anew))
    if isinstance(xmp := tags.get(700), Entry) and info.get("xmp"):
        tags[700] = xmp._replace(data=info["xmp"])
    if sideways and 282 in tags and 283 in tags:
        tags[282], tags[283] = tags[283], tags[282]


def _resolution_from_aspect(info: Info) -> None:
    """Turn a pixel's aspect into a resolution, which is the only form in which Pillow writes it."""
    aspect = info.get("jfif_density") if info.get("jfif_unit") == 0 else info.get("aspect")
    if isinstance(aspect, tuple) and 0 < min(aspect) < max(aspect) < 100 * min(aspect):
        info["dpi"] = tuple(72 * side / min(aspect) for side in aspect)


def bring_up_to_date(metadata: Metadata, turn: int) -> None:
    """Make it true of the picture once that is upright, and alone in its file."""
    info = metadata.info
    info["exif"], info["xmp"] = before = exif_of(info), xmp_of(info)
    _resolution_from_aspect(info)
    lost = [part.label for part in metadata.parts if not part.data]
    if any("map" in label or label == TRAILING for label in lost):
        info["xmp"] = exif.xmp_without_maps(info["xmp"])
    if turn > 1:
        info["exif"], info["xmp"] = exif.upright(info["exif"]), exif.upright_xmp(info["xmp"])
        if turn > 4 and "dpi" in info:
            info["dpi"] = info["dpi"][::-1]
    if turn > 1 or before != (info["exif"], info["xmp"]):
        refresh_parts(metadata, sideways=turn > 4)
