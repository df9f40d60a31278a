"""Open an image through Pillow, refusing by name whatever Pillow would misread without a word."""

import errno
import functools
import importlib
import io
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, BinaryIO, Literal, NamedTuple, NoReturn, TypeAlias

import numpy as np
from PIL import Image

from ...core.checks import Reals
from ..containers import exif, jpeg, png, tiff
from ..containers.parts import DamagedError, Part
from ..kinds import BadFileError
from ..source import Media, Source
from .metadata import Metadata, bring_up_to_date, exif_of, parts_of, stored_exif, xmp_of
from .picture import Picture, in_row_order, turned
from .pillow_settings import MAX_PIXELS, past_pillows_limit, refusing_truncation
from .unmarked_copies import remove_unmarked_copies

Opened: TypeAlias = Any  # an image from one of Pillow's plugins, each with attributes of its own

# "rewrite" reads everything. "pixels" leaves out the metadata, and "luma" a JPEG's colour as well.
Purpose = Literal["rewrite", "pixels", "luma"]


class _Memory(NamedTuple):
    dtype: str
    channels: int
    stored: str  # the mode in which Pillow can use such an array as it is


_IN_PLACE = {
    "L": _Memory("u1", 1, "L"),
    "I;16": _Memory("<u2", 1, "I;16"),
    "LA": _Memory("u1", 4, "RGBA"),
    "RGB": _Memory("u1", 4, "RGBX"),
    "RGBA": _Memory("u1", 4, "RGBA"),
}
_READ_AT_ONCE = 1 << 20  # bytes

LIMIT_VARIABLE = "SSFAST_MAX_PIXELS"

_PLUGINS = {
    "PNG": "Png", "JPEG": "Jpeg", "TIFF": "Tiff", "BMP": "Bmp", "PPM": "Ppm", "WEBP": "WebP",
    "GIF": "Gif", "AVIF": "Avif",
}  # fmt: skip
_REFUSED_MODES = {"I": "signed or 32-bit integer", "F": "floating-point"}
_MODES = "1", "L", "LA", "P", "PA", "RGB", "RGBA", "RGBX", "I;16", "I;16B", "I;16L"
_BITS_PER_SAMPLE, _PHOTOMETRIC, _SAMPLES_PER_PIXEL = 258, 262, 277


def _check_size(width: int, height: int) -> None:
    setting = os.environ.get(LIMIT_VARIABLE, "").strip()
    if setting and not (setting.isascii() and setting.isdigit() and int(setting)):
        raise DamagedError(f"{LIMIT_VARIABLE} must be a whole number of pixels, not {setting!r}")
    limit = min(int(setting or MAX_PIXELS), MAX_PIXELS)
    if width * height > limit:
        origin = f" that {LIMIT_VARIABLE} sets" if limit < MAX_PIXELS else ""
        raise DamagedError(
            f"{width} x {height} is past the limit of {limit / 1e6:g} megapixels{origin}"
        )


def _depth(image: Opened) -> float:
    """Return the bits in a sample as stored, which the mode does not always tell."""
    if image.format == "TIFF":
        return int(max(image.tag_v2.get(_BITS_PER_SAMPLE, (1,))))
    if image.mode == "1" or image.format not in ("PNG", "PPM", "BMP") or not image.tile:
        return 1 if image.mode == "1" else 16 if image.mode.startswith("I") else 8
    layout = image.tile[0][3]
    if image.format == "PPM" and image.tile[0][0] != "raw":
        return float(np.log2(layout[-1] + 1))
    packing = (layout if isinstance(layout, str) else str(layout[0])).partition(";")[2]
    if image.format == "BMP" and packing in ("15", "16"):
        return 5
    return int(packing.rstrip("B")) if packing.rstrip("B").isdigit() else 8


def _checked_depth(image: Opened) -> float:
    """Return the bit depth, and refuse samples that cannot be read faithfully."""
    _check_size(*image.size)
    if image.mode not in _MODES and not (image.mode == "I" and image.format == "PPM"):
        name = _REFUSED_MODES.get(image.mode, image.mode)
        raise DamagedError(
            f"{name} images are not supported; convert to 8- or 16-bit grey, or to RGB"
        )
    depth = _depth(image)
    if depth > 8 and not image.mode.startswith("I"):
        raise DamagedError(
            "16-bit colour and 16-bit alpha are not supported; convert to 8 bits or 16-bit grey"
        )
    if depth > 8 and image.format == "TIFF" and (depth != 16 or not image.tag_v2.get(_PHOTOMETRIC)):
        raise DamagedError(f"{depth}-bit TIFF is supported only as 16-bit grey with black at zero")
    return depth


def _stated_size(name: str, head: bytes) -> tuple[int, int]:
    """Read the size of a GIF or WebP file, whose openers allocate, or apply Pillow's limit."""
    if name == "GIF":
        return int.from_bytes(head[6:8], "little"), int.from_bytes(head[8:10], "little")
    if head[12:16] == b"VP8X":
        return 1 + int.from_bytes(head[24:27], "little"), 1 + int.from_bytes(head[27:30], "little")
    lossless = head[12:16] == b"VP8L"
    sizes = int.from_bytes(head[21:25] if lossless else head[26:30], "little")
    return (sizes & 0x3FFF) + lossless, (sizes >> (14 if lossless else 16) & 0x3FFF) + lossless


@functools.cache
def _opener(name: str) -> Callable[[BinaryIO], Opened]:
    """Return the format's own class, because Image.open would apply Pillow's limit on the size."""
    plugin = importlib.import_module(f"PIL.{_PLUGINS[name]}ImagePlugin")
    return getattr(plugin, f"{_PLUGINS[name]}ImageFile")  # type: ignore[no-any-return]


def _open(name: str, file: BinaryIO) -> Opened:
    if name == "HEIC":
        try:
            from pillow_heif import HeifImageFile
        except ImportError:
            raise DamagedError(
                "reading HEIC needs pillow-heif: install ssfast with its heic extra"
            ) from None
        return HeifImageFile(file)
    if name == "TIFF":
        tiff.refuse_raw(file)
        return tiff.TiffImage(file)
    if name not in ("GIF", "WEBP"):
        return _opener(name)(file)
    width, height = _stated_size(name, file.read(32))
    _check_size(width, height)
    file.seek(0)
    with past_pillows_limit(width * height):
        return _opener(name)(file)


def _changes(image: Opened, depth: float) -> tuple[str, ...]:
    if image.mode.startswith("P"):
        return ("the palette becomes true colour, which a mark needs",)
    if depth in (8, 16):
        return ()
    return (f"{depth:.3g}-bit samples become {8 if depth < 8 else 16}-bit",)


def _own_memory(image: Opened) -> Reals | None:
    """Have Pillow decode straight into an array, which saves copying the pixels out of it."""
    if image.mode not in _IN_PLACE:
        return None
    dtype, channels, stored = _IN_PLACE[image.mode]
    # Of the others, a damaged file can leave rows unwritten without an error.
    fills_all = image.format in ("JPEG", "PPM")
    samples = (np.empty if fills_all else np.zeros)((image.height, image.width, channels), dtype)
    image.im = Image.frombuffer(stored, image.size, samples, "raw", stored, 0, 1).im
    return samples


def _converted(image: Opened, depth: float, changes: tuple[str, ...]) -> Picture:
    """Convert a loaded image in any mode to a `Picture`."""
    key = image.info.get("transparency")
    if image.mode.startswith("I"):
        deep = np.asarray(image).astype(np.uint16)[..., None]
        return Picture(deep, "I;16", changes, deep_key=key is not None)
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    if key is not None and not image.mode.startswith("P"):
        changes += ("the transparent colour becomes an alpha channel",)
        if depth in (2, 4) and key < 2**depth:  # Pillow scales the pixels, but not the key
            image.info["transparency"] = key * 255 // (2**depth - 1)
    stored = "RGBA" if mode == "LA" else mode
    content = (image if image.mode == stored else image.convert(stored)).tobytes(
        "raw", _IN_PLACE[stored].stored
    )
    samples = np.frombuffer(content, np.uint8).reshape(image.height, image.width, -1)
    return Picture(samples, mode, changes)


def _upright(picture: Picture, metadata: Metadata, purpose: Purpose, applied: int) -> Picture:
    """Turn a picture as it is displayed.

    Pillow has `applied` a TIFF's orientation. Most viewers ignore one that is in XMP alone.
    """
    turn = exif.orientation(exif_of(metadata.info))
    xmp_turn = exif.xmp_orientation(xmp_of(metadata.info)) if turn == applied == 1 else 1
    samples = turned(picture.samples, turn)
    if purpose == "rewrite":
        remove_unmarked_copies(metadata)
        bring_up_to_date(metadata, max(turn, applied))
        samples = in_row_order(samples)
    steps = picture.jpeg_steps
    if steps is not None and turn > 4:
        steps = steps.T
    return replace(picture, samples=samples, metadata=metadata, xmp_turn=xmp_turn, jpeg_steps=steps)


def _prepare_tiff(image: Opened, source: Source, metadata: Metadata, purpose: Purpose) -> int:
    """Prepare a TIFF for loading, and return the orientation, which Pillow applies as it loads."""
    if tiff.go_to_picture(image):
        metadata.parts.append(Part("thumbnail page"))
    if tiff.is_planar(image):
        tiff.prepare_planes(image, alpha_matters=purpose == "rewrite")
    if purpose == "rewrite":
        with source.mapped() as content:
            metadata.tiff_tags, parts = tiff.read_tags(content, image.tag_v2.offset)
        unread = image.tag_v2.get(_SAMPLES_PER_PIXEL, 1) > len(
            image.mode.partition(";")[0].rstrip("X")
        )
        metadata.parts += parts + [Part("extra channels")] * unread
        image.info["exif"] = tiff.as_exif(metadata.tiff_tags)
    turn = image.tag_v2.get(tiff.ORIENTATION)
    only_turn = Image.Exif()
    only_turn[tiff.ORIENTATION] = turn = turn if turn in range(1, 9) else 1
    image.getexif = lambda: only_turn  # Pillow would read every tag, and look in the XMP as well
    return int(turn)


def _decoded(image: Opened, depth: float, changes: tuple[str, ...], *, in_place: bool) -> Picture:
    own = _own_memory(image) if in_place else None
    memory = None if own is None else image.im
    if image.format in ("TIFF", "GIF"):
        with past_pillows_limit(image.width * image.height):
            image.load()
    else:
        image.load()
    if own is None or image.im is not memory:  # a plugin may bring memory of its own
        return _converted(image, depth, changes)
    picture = Picture(own, image.mode, changes)
    if "transparency" not in image.info:
        return picture
    keyed = picture.to_pillow()
    keyed.info = image.info
    return _converted(keyed, depth, changes)


def _load(name: str, file: BinaryIO, source: Source, purpose: Purpose, *, bare: bool) -> Picture:
    image = _open(name, file)
    metadata = Metadata(name)
    applied = 1
    if name == "TIFF":
        applied = _prepare_tiff(image, source, metadata, purpose)
    elif getattr(image, "is_animated", False):
        raise DamagedError("animated and multi-page images are not supported; save one frame")
    depth = _checked_depth(image)
    changes = _changes(image, depth)
    if name != "TIFF" and (bare or purpose == "rewrite"):
        with source.open() as whole:
            content = whole.read()
        metadata.parts = parts_of(name, content, image)
        if image.info.get("bit_depth", 8) > 8 or (
            name == "AVIF" and content[content.find(b"av1C") + 6] & 64
        ):
            changes += ("samples of more than 8 bits become 8-bit",)
    if purpose == "luma" and name == "JPEG":
        image.draft("L", None)  # its luma is stored apart, so its colour is not decoded
    metadata.info = dict(image.info)
    # Pillow cannot pause in an arithmetic JPEG, so the second try hands it the whole file.
    image.decodermaxblock = 1 << 31 if bare else _READ_AT_ONCE
    # libtiff fills as many planes as the memory has channels, and ours has a fourth for padding.
    is_planar = name == "TIFF" and tiff.is_planar(image)
    in_place = applied == 1 and name not in ("GIF", "HEIC") and not is_planar
    picture = _decoded(image, depth, changes, in_place=in_place)
    metadata.info = (
        image.info | metadata.info | ({"exif": stored_exif(name, metadata.parts)} if bare else {})
    )
    if name == "JPEG" and 0 in image.quantization:
        picture.jpeg_steps = np.reshape(image.quantization[0], (8, 8)).astype(np.float64)
    return _upright(picture, metadata, purpose, applied)


def _blame(error: Exception, name: str, format: str | None) -> NoReturn:
    """Raise Pillow's exception as a fault of the file.

    Its plugins raise nearly anything at a damaged one.
    """
    if isinstance(error, DamagedError):
        raise BadFileError(name, str(error)) from None
    from_the_system = isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL
    if from_the_system or isinstance(error, MemoryError):
        raise error
    raise BadFileError(
        name, f"truncated, damaged or unsupported {format} file ({error})"
    ) from error


def _load_somehow(name: str, file: BinaryIO, source: Source, purpose: Purpose) -> Picture:
    try:
        return _load(name, file, source, purpose, bare=False)
    except (DamagedError, MemoryError):
        raise
    except Exception:
        if name not in ("JPEG", "PNG"):
            raise
    # Pillow gives up at metadata that is damaged or huge, so try the pixels alone.
    file.seek(0)
    pixels = io.BytesIO((jpeg if name == "JPEG" else png).bare(file.read()))
    return _load(name, pixels, source, purpose, bare=True)


def read_picture(media: Media | Source, purpose: Purpose = "rewrite") -> Picture:
    source = Source.of(media)
    name = source.format
    if name not in _PLUGINS and name != "HEIC":
        raise BadFileError(source.name, "not an image")
    with source.open() as file, refusing_truncation():
        try:
            return _load_somehow(name, file, source, purpose)
        except Exception as error:
            _blame(error, source.name, name)


def _load_theirs(image: Opened) -> int:
    """Load the caller's image, and return the orientation that Pillow has applied in loading it."""
    if not getattr(image, "tile", None):
        return 1
    turn = image.tag_v2.get(tiff.ORIENTATION) if image.format == "TIFF" else 1
    # Given its name, Pillow maps a TIFF that lies on its side with the wrong width.
    name = image.filename
    image.filename = ""
    try:
        with refusing_truncation():
            image.load()
    finally:
        image.filename = name
    return turn if turn in range(1, 9) else 1


def picture_from(image: object, purpose: Purpose = "rewrite") -> Picture:
    """Make a `Picture` of a Pillow image or an array, which is not changed."""
    if isinstance(image, np.ndarray):
        shallow = image.dtype == np.uint8 and (
            image.ndim == 2 or (image.ndim == 3 and 1 <= image.shape[2] <= 4)
        )
        if (
            not (shallow or (image.dtype == np.uint16 and image.ndim == 2))
            or not image.size
            or np.ma.is_masked(image)
        ):
            raise ValueError(
                "an image must be uint8 of H x W or H x W x 1 to 4, or uint16 of H x W, "
                f"but it is {image.dtype} of shape {image.shape}"
            )
        image = Image.fromarray(image[..., 0] if image.shape[2:] == (1,) else image)
    if not isinstance(image, Image.Image):
        raise ValueError(
            f"image must be a Pillow image or a NumPy array, not {type(image).__name__}"
        )
    try:
        changes = _changes(image, _checked_depth(image))
        applied = _load_theirs(image)
        own = image.copy()
        return _upright(
            _converted(own, 8, changes), Metadata(info=dict(own.info)), purpose, applied
        )
    except Exception as error:
        _blame(error, "the image", image.format)
