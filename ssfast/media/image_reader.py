"""Open an image through Pillow, refusing by name whatever Pillow would misread without a word."""

import contextlib
import importlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from .kinds import BadFileError, FilePath, format_of
from .picture import Picture

MAX_PIXELS = 250_000_000

_PLUGINS = {
    "PNG": "Png",
    "JPEG": "Jpeg",
    "TIFF": "Tiff",
    "BMP": "Bmp",
    "PPM": "Ppm",
    "WEBP": "WebP",
}
_REFUSED_MODES = {"I": "signed or 32-bit integer", "F": "floating-point"}
_MODES = "1", "L", "LA", "P", "PA", "RGB", "RGBA", "RGBX", "I;16", "I;16B", "I;16L"
_BITS_PER_SAMPLE, _PHOTOMETRIC = 258, 262
_pillow_limit = threading.Lock()


def _depth(image: Any) -> float:
    """Bits in a sample as stored, which the mode does not always tell."""
    if image.format == "TIFF":
        return int(max(image.tag_v2.get(_BITS_PER_SAMPLE, (1,))))
    if image.mode == "1" or not image.tile:
        return 1 if image.mode == "1" else 8
    layout = image.tile[0][3]
    if image.format == "PPM" and image.tile[0][0] != "raw":
        return float(np.log2(layout[-1] + 1))
    packing = (layout if isinstance(layout, str) else str(layout[0])).partition(";")[2]
    if image.format == "BMP" and packing in ("15", "16"):
        return 5
    return int(packing.rstrip("B")) if packing.rstrip("B").isdigit() else 8


def _objection(image: Any) -> str | None:
    width, height = image.size
    if width * height > MAX_PIXELS:
        return f"{width} x {height} is past the limit of {MAX_PIXELS // 10**6} megapixels"
    if image.format != "MPO" and getattr(image, "is_animated", False):
        return "animated and multi-page images are not supported; save one frame"
    if image.mode not in _MODES and not (image.mode == "I" and image.format == "PPM"):
        name = _REFUSED_MODES.get(image.mode, image.mode)
        return f"{name} images are not supported; convert to 8- or 16-bit grey, or to RGB"
    depth = _depth(image)
    if depth > 8 and not image.mode.startswith("I"):
        return "16-bit colour and 16-bit alpha are not supported; convert to 8 bits or 16-bit grey"
    if depth > 8 and image.format == "TIFF" and (depth != 16 or not image.tag_v2.get(_PHOTOMETRIC)):
        return f"{depth}-bit TIFF is supported only as 16-bit grey with black at zero"
    return None


@contextlib.contextmanager
def _past_pillows_limit(pixels: int) -> Iterator[None]:
    """Pillow's own limit, lower than MAX_PIXELS, is a global: lift it only while needed."""
    if pixels <= (Image.MAX_IMAGE_PIXELS or 0):
        yield
        return
    with _pillow_limit:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def _changes(image: Any) -> tuple[str, ...]:
    depth, changes = _depth(image), []
    if image.mode.startswith("P"):
        changes.append("the palette becomes true colour, which a mark needs")
    elif depth not in (8, 16):
        changes.append(f"{depth:.3g}-bit samples become {8 if depth < 8 else 16}-bit")
    if image.format == "MPO":
        changes.append("only the main picture is kept, without its previews or depth and gain maps")
    return tuple(changes)


def _load(path: FilePath, name: str, luma_only: bool) -> Picture:
    importlib.import_module(f"PIL.{_PLUGINS[name]}ImagePlugin")
    with open(path, "rb") as file:
        # The format's own opener, because Image.open would apply Pillow's limit on the size.
        image: Any = Image.OPEN[name][0](file, "")
        if objection := _objection(image):
            raise BadFileError(path, objection)
        depth, changes = _depth(image), _changes(image)
        if luma_only:
            image.draft("L", None)  # a JPEG's luma is stored apart, so its colour is not decoded
        with _past_pillows_limit(image.width * image.height):
            image.load()
        if name != "PPM":
            ImageOps.exif_transpose(image, in_place=True)
        info = {} if luma_only else _metadata(image)
    if image.mode.startswith("I"):
        return Picture(np.asarray(image).astype(np.uint16), None, info, changes)
    grey = luma_only or image.mode in ("1", "L", "LA")
    if luma_only or not image.has_transparency_data:
        image.info.pop("transparency", None)
        mode = "L" if grey else "RGB"
        pixels = np.asarray(image if image.mode == mode else image.convert(mode))
        return Picture(pixels, None, info, changes)
    key = info.pop("transparency", None)
    if key is not None and not image.mode.startswith("P"):
        changes += ("the transparent colour becomes an alpha channel",)
        if depth in (2, 4) and key < 2**depth:  # Pillow scales the pixels, but not the key
            image.info["transparency"] = key * 255 // (2**depth - 1)
    layers = np.asarray(image.convert("LA" if grey else "RGBA"))
    return Picture(layers[..., 0] if grey else layers[..., :3], layers[..., -1], info, changes)


def _metadata(image: Any) -> dict[Any, Any]:
    info = dict(image.info)
    if image.format == "PNG":
        # These keys are other spellings of the EXIF and XMP that `info` holds, turned upright.
        repeated = "exif", "Raw profile type exif", "XML:com.adobe.xmp"
        info["text"] = {key: text for key, text in image.text.items() if key not in repeated}
    if image.format == "TIFF":
        stored, exif = image.getexif(), Image.Exif()
        descriptive = 270, 271, 272, 305, 306, 315, 33432  # the other tags lay out the pixels
        exif.update({tag: stored[tag] for tag in descriptive if tag in stored})
        exif.update({tag: stored.get_ifd(tag) for tag in (0x8769, 0x8825) if tag in stored})
        if exif:
            info["exif"] = exif.tobytes()
    elif "exif" not in info and image.getexif():
        info["exif"] = image.getexif().tobytes()
    return info


def read_picture(path: FilePath, *, luma_only: bool = False) -> Picture:
    """`luma_only` is quicker: grey pixels, rounded, without alpha or metadata."""
    name = format_of(path)
    if name not in _PLUGINS:
        raise BadFileError(path, "not an image")
    try:
        return _load(path, name, luma_only)
    except (BadFileError, MemoryError):
        raise
    except Exception as error:  # Pillow's plugins raise nearly anything at a damaged file
        if isinstance(error, OSError) and error.errno:
            raise
        raise BadFileError(
            path, f"truncated, damaged or unsupported {name} file ({error})"
        ) from error
