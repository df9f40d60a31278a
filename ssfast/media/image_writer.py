"""Save a picture in the format that an extension names, losing nothing without saying so."""

import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from .kinds import IMAGE_FORMATS, BadFileError, FilePath, require_extension
from .picture import Picture

_HOLD_ALPHA = "PNG", "TIFF", "WEBP"
_HOLD_16_BITS = "PNG", "TIFF", "PPM"
_HOLD_METADATA = "PNG", "TIFF", "WEBP", "JPEG"
_METADATA = {"icc_profile": "ICC profile", "exif": "EXIF data", "xmp": "XMP data"}
_LONGEST_SIDE = {"JPEG": 65500, "WEBP": 16383}
_SETTINGS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 98, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "TIFF": {"compression": "raw"},  # Pillow's compressing writer cannot hold EXIF
}


def check_can_hold(picture: Picture, out: FilePath) -> None:
    suffix = require_extension(out, "image")
    name, deep = IMAGE_FORMATS[suffix], picture.unit > 1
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
        raise BadFileError(out, f"a {suffix} file cannot keep this image's {lost}; use .png")
    if deep and "transparency" in picture.info:
        raise BadFileError(out, "a transparent colour in a 16-bit image cannot be kept")


def _png_chunks(info: dict[Any, Any]) -> PngImagePlugin.PngInfo:
    chunks = PngImagePlugin.PngInfo()
    for key, text in info.get("text", {}).items():
        chunks.add_text(key, text)
    if info.get("xmp"):
        chunks.add_itxt("XML:com.adobe.xmp", info["xmp"])
    for key, chunk in ("gamma", b"gAMA"), ("chromaticity", b"cHRM"):
        if key in info:
            values = np.rint(np.atleast_1d(info[key]) * 100_000).astype(">u4")
            chunks.add(chunk, values.tobytes())
    if "srgb" in info:
        chunks.add(b"sRGB", struct.pack("B", info["srgb"]))
    return chunks


def write_picture(picture: Picture, out: FilePath, temporary: Path) -> None:
    """Write to `temporary` what `out` is to hold."""
    check_can_hold(picture, out)
    suffix = require_extension(out, "image")
    name, info, changes = IMAGE_FORMATS[suffix], picture.info, list(picture.changes)
    layers = picture.pixels
    image = Image.fromarray(layers if picture.alpha is None else np.dstack([layers, picture.alpha]))
    options = {key: info[key] for key in _METADATA if info.get(key)}
    if layers.ndim == 2 and (suffix == ".ppm" or name == "WEBP"):
        image = image.convert("RGB" if picture.alpha is None else "RGBA")
        if options.pop("icc_profile", None):
            changes.append(f"a {suffix} file is always colour, so the grey ICC profile is left out")
    if name not in _HOLD_METADATA:
        changes += [f"a {suffix} file cannot keep the {_METADATA[key]}" for key in options]
        options = {}
    if name == "PNG":
        options["pnginfo"] = _png_chunks(info)
    elif abs(info.get("gamma", 0.45455) - 0.45455) > 0.01:
        changes.append(f"a {suffix} file cannot keep the PNG gamma")
    if name == "JPEG":
        options["comment"] = info.get("comment")
        if "exif" in options and not options["exif"].startswith(b"Exif"):  # as WebP stores it
            options["exif"] = b"Exif\0\0" + options["exif"]
    if min(info.get("dpi", (0,))) > 1:
        options["dpi"] = tuple(map(float, info["dpi"]))
    try:
        image.save(temporary, name, **_SETTINGS.get(name, {}), **options)
    except (ValueError, TypeError, struct.error) as error:
        raise BadFileError(out, f"cannot be saved as {name} ({error}); try .png") from error
    for change in changes:
        warnings.warn(f"{out}: {change}", stacklevel=2)
