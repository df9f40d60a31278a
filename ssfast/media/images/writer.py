"""Save a picture, losing nothing without saying so."""

import contextlib
import io
import re
import struct
import zlib

import numpy as np
from PIL import Image, PngImagePlugin

from ..containers import exif, jpeg, png, tiff
from ..containers.directories import read_directory
from ..containers.parts import Part, legacy_text
from ..kinds import BadFileError
from ..target import Target
from .metadata import Info, Metadata
from .picture import Picture

_HOLD_ALPHA = "PNG", "TIFF", "WEBP", "AVIF"
_HOLD_16_BITS = "PNG", "TIFF", "PPM"
_USUAL = "icc_profile", "exif", "xmp"
_ROLES = {
    "PNG": (*_USUAL, "dpi", "comment"),
    "JPEG": (*_USUAL, "dpi", "comment"),
    "TIFF": (*_USUAL, "dpi"),
    "WEBP": _USUAL,
    "AVIF": _USUAL,
    "BMP": ("dpi",),
}
_LONGEST_SIDE = {"JPEG": 65500, "WEBP": 16383, "AVIF": 16384}
_SRGB = 0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06  # white, red, green and blue, as x and y
_FULL_CHROMA_FROM = 90  # the quality from which colour is not subsampled
_PNG_SAMPLE = 6, 2, 384  # strips, and the rows and columns of each
_MOST_GROWTH = 1.04  # of a PNG's sample, for a compression that is three to six times as fast


def check_can_hold(picture: Picture, target: Target) -> None:
    suffix = target.suffix
    name = target.format
    deep = picture.unit > 1
    lost = None
    if picture.alpha is not None and name not in _HOLD_ALPHA:
        lost = "alpha channel"
    elif deep and (name not in _HOLD_16_BITS or suffix == ".ppm"):
        lost = "16-bit depth"
    elif picture.pixels.ndim == 3 and suffix == ".pgm":
        lost = "colour"
    elif max(picture.pixels.shape[:2]) > _LONGEST_SIDE.get(name, 2**31):
        lost = "size"
    if lost:
        raise BadFileError(
            target.name, f"a {suffix} file cannot keep this image's {lost}; use .png"
        )
    if picture.deep_key:
        raise BadFileError(target.name, "a transparent colour in a 16-bit image cannot be kept")


def _png_strategy(image: Image.Image) -> Info:
    """Choose how zlib compresses a PNG.

    In a photograph, zlib's search for repeats takes most of the time and finds next to none.
    """
    strips, rows, columns = _PNG_SAMPLE
    width = min(columns, image.width)
    sample = Image.new(image.mode, (width, strips * rows))
    quick = {"compress_type": zlib.Z_RLE}
    for n in range(strips):
        left = (image.width - width) * n // strips
        top = image.height * (2 * n + 1) // (2 * strips)
        sample.paste(image.crop((left, top, left + width, top + rows)), (0, n * rows))
    usual_size, quick_size = (len(_encoded(sample, "PNG", each, [])) for each in ({}, quick))
    return quick if quick_size < _MOST_GROWTH * usual_size else {}


def _settings(image: Image.Image, name: str, quality: int | None) -> Info:
    if name == "PNG":
        return _png_strategy(image)
    full_chroma = quality is None or quality >= _FULL_CHROMA_FROM
    if name == "JPEG":
        return {"quality": quality or 98, "subsampling": 0 if full_chroma else 2}
    if name == "WEBP":
        return {"exact": True} | ({"lossless": True} if quality is None else {"quality": quality})
    if name == "AVIF":
        return {"quality": quality or 95, "subsampling": "4:4:4" if full_chroma else "4:2:0"}
    return {"compression": "raw"} if name == "TIFF" else {}


def _option(name: str, role: str, value: object) -> Info:
    """Return the option by which `_encoded` is told to write this."""
    if role == "exif" and isinstance(value, bytes):
        if name == "TIFF":
            return {"tags": read_directory(value.removeprefix(jpeg.EXIF))}
        # At an orientation, Pillow's AVIF writer packs the tags anew, and loses their accents.
        value = exif.without_orientation(value) if name == "AVIF" else value
        value = jpeg.EXIF + value.removeprefix(jpeg.EXIF)
    return {"tiffinfo": {700: value}} if (name, role) == ("TIFF", "xmp") else {role: value}


def _encoded(image: Image.Image, name: str, settings: Info, options: list[Info]) -> bytes:
    merged = settings | {key: value for option in options for key, value in option.items()}
    tags = merged.pop("tags", None)
    if name == "PNG":
        merged["pnginfo"] = chunks = PngImagePlugin.PngInfo()
        for role, keyword in ("xmp", "XML:com.adobe.xmp"), ("comment", "Comment"):
            if role in merged:
                chunks.add_itxt(keyword, legacy_text(merged.pop(role)))
    image.save(file := io.BytesIO(), name, **merged)
    return tiff.with_tags(file.getvalue(), tags) if tags else file.getvalue()


def _options(image: Image.Image, name: str, info: Info) -> dict[str, Info]:
    """Return Pillow's options for each role of metadata that can be written.

    Each is tried alone, so a bad one costs only itself.
    """
    options = {}
    for role in _ROLES.get(name, ()):
        if info.get(role):
            with contextlib.suppress(Exception):  # Pillow raises nearly anything at bad metadata
                value = tuple(map(float, info[role])) if role == "dpi" else info[role]
                if role != "dpi" or min(value) > 1:
                    _encoded(
                        image.crop((0, 0, 1, 1)), name, {}, [option := _option(name, role, value)]
                    )
                    options[role] = option
    return options


def _says_nothing(part: Part, info: Info) -> bool:
    """Say whether a piece of metadata is only what a reader assumes anyway."""
    if part.role == "gamma":
        return bool(abs(info.get("gamma", 0) - 0.45455) < 0.01)
    if part.role == "chromaticity":
        return bool(np.allclose(np.resize(info.get("chromaticity", 0), 8), _SRGB, atol=0.002))
    return part.role == "srgb" or (part.role == "dpi" and not min(info.get("dpi", (0,))) > 1)


def _with_own_parts(
    image: Image.Image, name: str, settings: Info, metadata: Metadata
) -> tuple[bytes, set[str | None]]:
    """Encode a picture in the format that it came in, and name the roles that were written from
    `info`.

    Also the roles that were written from `info`.
    """
    early = b"".join(part.data for part in metadata.parts)
    if name in ("JPEG", "PNG"):
        container = jpeg if name == "JPEG" else png
        return container.with_parts(_encoded(image, name, settings, []), early), set()
    if name == "TIFF":
        return _encoded(image, name, settings, [{"tags": metadata.tiff_tags}]), set()
    options = _options(image, name, metadata.info)
    content = _encoded(image, name, settings, list(options.values()))
    if name == "WEBP":
        content = b"RIFF" + struct.pack("<I", len(content) + len(early) - 8) + content[8:] + early
    elif name == "PPM":
        content = re.sub(rb"\n", lambda _: b"\n" + early, content, count=1)
    return content, set(options)


def write_picture(picture: Picture, target: Target) -> None:
    """Write the picture as the target's draft."""
    check_can_hold(picture, target)
    name = target.format
    metadata = picture.metadata
    image = picture.to_pillow()
    info = dict(metadata.info)
    settings = _settings(image, name, target.quality)
    if picture.pixels.ndim == 2 and (target.suffix == ".ppm" or name == "WEBP"):
        image = image.convert("RGB" if picture.alpha is None else "RGBA")
        info["icc_profile"] = None
    try:
        if name == metadata.format:
            content, roles = _with_own_parts(image, name, settings, metadata)
            lost = [part for part in metadata.parts if not (part.data or part.role in roles)]
        else:
            options = _options(image, name, info)
            content = _encoded(image, name, settings, list(options.values()))
            lost = [
                part
                for part in metadata.parts
                if not (part.role in options or _says_nothing(part, info))
            ]
    except (ValueError, TypeError, KeyError, OSError, struct.error) as error:
        raise BadFileError(target.name, f"cannot be saved as {name} ({error}); try .png") from error
    with target.drafting() as file:
        file.write(content)
    target.notices += picture.changes
    target.note_lost("resolution" if part.role == "dpi" else part.label for part in lost)
