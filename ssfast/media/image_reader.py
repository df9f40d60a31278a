"""Open an image through Pillow, refusing by name whatever Pillow would misread without a word."""

import contextlib
import errno
import importlib
import io
import os
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from PIL import Image

from .containers import exif, jpeg, png, tiff
from .containers.parts import DamagedError, Part
from .image_metadata import Metadata, bring_up_to_date, exif_of, parts_of, stored_exif, xmp_of
from .kinds import BadFileError
from .picture import Picture, turned
from .source import Media, Source

Opened: TypeAlias = Any  # an image from one of Pillow's plugins, each with attributes of its own

MAX_PIXELS = 250_000_000
LIMIT_VARIABLE = "SSFAST_MAX_PIXELS"

_PLUGINS = {
    "PNG": "Png", "JPEG": "Jpeg", "TIFF": "Tiff", "BMP": "Bmp", "PPM": "Ppm", "WEBP": "WebP",
    "GIF": "Gif", "AVIF": "Avif",
}  # fmt: skip
_REFUSED_MODES = {"I": "signed or 32-bit integer", "F": "floating-point"}
_MODES = "1", "L", "LA", "P", "PA", "RGB", "RGBA", "RGBX", "I;16", "I;16B", "I;16L"
_BITS_PER_SAMPLE, _PHOTOMETRIC = 258, 262
_pillow_limit = threading.Lock()

if hasattr(os, "register_at_fork"):  # a child must inherit neither the lock nor the lifted limit
    os.register_at_fork(
        before=_pillow_limit.acquire,
        after_in_parent=_pillow_limit.release,
        after_in_child=_pillow_limit.release,
    )


def _check_size(width: int, height: int) -> None:
    setting = os.environ.get(LIMIT_VARIABLE, "").strip()
    if setting and not (setting.isascii() and setting.isdigit() and int(setting)):
        raise DamagedError(f"{LIMIT_VARIABLE} must be a whole number of pixels, not {setting!r}")
    limit = min(int(setting or MAX_PIXELS), MAX_PIXELS)
    if width * height > limit:
        origin = f" that {LIMIT_VARIABLE} sets" * (limit < MAX_PIXELS)
        raise DamagedError(
            f"{width} x {height} is past the limit of {limit / 1e6:g} megapixels{origin}"
        )


def _depth(image: Opened) -> float:
    """Bits in a sample as stored, which the mode does not always tell."""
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


def _check_samples(image: Opened) -> None:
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


@contextlib.contextmanager
def _past_pillows_limit(pixels: int) -> Iterator[None]:
    """Pillow's own limit, lower than MAX_PIXELS, is a global: lift it only while needed."""
    limit = Image.MAX_IMAGE_PIXELS
    if pixels <= (MAX_PIXELS if limit is None and not _pillow_limit.locked() else limit or 0):
        yield
        return
    with _pillow_limit:
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def _stated_size(name: str, head: bytes) -> tuple[int, int]:
    """For the formats whose openers allocate, or apply Pillow's limit; otherwise zeros."""
    if name == "GIF":
        return int.from_bytes(head[6:8], "little"), int.from_bytes(head[8:10], "little")
    if name == "WEBP" and head[12:16] == b"VP8X":
        return 1 + int.from_bytes(head[24:27], "little"), 1 + int.from_bytes(head[27:30], "little")
    if name == "WEBP":
        lossless = head[12:16] == b"VP8L"
        sizes = int.from_bytes(head[21:25] if lossless else head[26:30], "little")
        return (sizes & 0x3FFF) + lossless, (sizes >> (14 if lossless else 16) & 0x3FFF) + lossless
    return 0, 0


def _open(name: str, file: BinaryIO) -> Opened:
    if name == "HEIC":
        try:
            from pillow_heif import HeifImageFile
        except ImportError:
            raise DamagedError(
                "reading HEIC needs pillow-heif: install ssfast with its heic extra"
            ) from None
        return HeifImageFile(file)
    plugin = importlib.import_module(f"PIL.{_PLUGINS[name]}ImagePlugin")
    width, height = _stated_size(name, file.read(32))
    _check_size(width, height)
    file.seek(0)
    if name == "TIFF":
        tiff.refuse_raw(file)
    # The format's own class, because Image.open would apply Pillow's limit on the size.
    with _past_pillows_limit(width * height):
        return getattr(plugin, f"{_PLUGINS[name]}ImageFile")(file)


def _changes(image: Opened) -> tuple[str, ...]:
    depth = _depth(image)
    if image.mode.startswith("P"):
        return ("the palette becomes true colour, which a mark needs",)
    return (
        ()
        if depth in (8, 16)
        else (f"{depth:.3g}-bit samples become {8 if depth < 8 else 16}-bit",)
    )


def _layers(image: Opened, depth: float, changes: tuple[str, ...], *, luma_only: bool) -> Picture:
    key = image.info.get("transparency")
    if image.mode.startswith("I"):
        return Picture(np.asarray(image).astype(np.uint16), None, changes, deep_key=key is not None)
    grey = luma_only or image.mode in ("1", "L", "LA")
    if luma_only or not image.has_transparency_data:
        image.info.pop("transparency", None)
        mode = "L" if grey else "RGB"
        return Picture(
            np.asarray(image if image.mode == mode else image.convert(mode)), None, changes
        )
    if key is not None and not image.mode.startswith("P"):
        changes += ("the transparent colour becomes an alpha channel",)
        if depth in (2, 4) and key < 2**depth:  # Pillow scales the pixels, but not the key
            image.info["transparency"] = key * 255 // (2**depth - 1)
    layers = np.asarray(image.convert("LA" if grey else "RGBA"))
    return Picture(layers[..., 0] if grey else layers[..., :3], layers[..., -1], changes)


def _upright(picture: Picture, metadata: Metadata, turn: int, *, luma_only: bool) -> Picture:
    """An orientation in XMP alone is not applied, because most viewers ignore it."""
    xmp_turn = exif.xmp_orientation(xmp_of(metadata.info)) if turn == 1 else 1
    if not luma_only:
        bring_up_to_date(metadata, turn)
    alpha = None if picture.alpha is None else turned(picture.alpha, turn)
    return Picture(
        turned(picture.pixels, turn), alpha, picture.changes, picture.deep_key, metadata, xmp_turn
    )


def _prepare_tiff(image: Opened, metadata: Metadata, *, luma_only: bool) -> int:
    """Returns the orientation, which Pillow applies as it loads."""
    metadata.parts += [Part("thumbnail page")] * tiff.go_to_picture(image)
    if not luma_only:
        metadata.tiff_tags, parts = tiff.read_tags(image)
        metadata.parts += parts
        image.info["exif"] = tiff.as_exif(metadata.tiff_tags)
    turn, only_turn = image.tag_v2.get(tiff.ORIENTATION), Image.Exif()
    only_turn[tiff.ORIENTATION] = turn = turn if turn in range(1, 9) else 1
    image.getexif = lambda: only_turn  # Pillow would read every tag, and look in the XMP as well
    return int(turn)


def _load(name: str, file: BinaryIO, source: Source, *, luma_only: bool, bare: bool) -> Picture:
    image, metadata, applied = _open(name, file), Metadata(name), 1
    if name == "TIFF":
        applied = _prepare_tiff(image, metadata, luma_only=luma_only)
    elif getattr(image, "is_animated", False):
        raise DamagedError("animated and multi-page images are not supported; save one frame")
    _check_samples(image)
    depth, changes = _depth(image), _changes(image)
    if name != "TIFF" and (bare or not luma_only):
        with source.open() as whole:
            content = whole.read()
        metadata.parts = parts_of(name, content, image)
        if image.info.get("bit_depth", 8) > 8 or (
            name == "AVIF" and content[content.find(b"av1C") + 6] & 64
        ):
            changes += ("samples of more than 8 bits become 8-bit",)
    if luma_only and name == "JPEG":
        image.draft("L", None)  # its luma is stored apart, so its colour is not decoded
    metadata.info = dict(image.info)
    with _past_pillows_limit(image.width * image.height if name in ("TIFF", "GIF") else 0):
        image.load()
    metadata.info = (
        image.info | metadata.info | ({"exif": stored_exif(name, metadata.parts)} if bare else {})
    )
    if applied > 1 and not luma_only:
        bring_up_to_date(metadata, applied)
    picture = _layers(image, depth, changes, luma_only=luma_only)
    return _upright(
        picture, metadata, exif.orientation(exif_of(metadata.info)), luma_only=luma_only
    )


@contextlib.contextmanager
def _blaming(name: str, format: str | None) -> Iterator[None]:
    try:
        yield
    except DamagedError as error:
        raise BadFileError(name, str(error)) from None
    except MemoryError:
        raise
    except Exception as error:  # Pillow's plugins raise nearly anything at a damaged file
        if isinstance(error, OSError) and error.errno and error.errno != errno.EINVAL:
            raise
        raise BadFileError(
            name, f"truncated, damaged or unsupported {format} file ({error})"
        ) from error


def read_picture(media: Media | Source, *, luma_only: bool = False) -> Picture:
    """`luma_only` is quicker: grey pixels, rounded, without alpha or metadata."""
    source = Source.of(media)
    name = source.format
    if name not in _PLUGINS and name != "HEIC":
        raise BadFileError(source.name, "not an image")
    with source.open() as file, _blaming(source.name, name):
        try:
            return _load(name, file, source, luma_only=luma_only, bare=False)
        except (DamagedError, MemoryError):
            raise
        except Exception:
            if name not in ("JPEG", "PNG"):
                raise
        # Pillow gives up at metadata that is damaged or huge, so try the pixels alone.
        file.seek(0)
        pixels = io.BytesIO((jpeg if name == "JPEG" else png).bare(file.read()))
        return _load(name, pixels, source, luma_only=luma_only, bare=True)


def picture_from(image: object, *, luma_only: bool = False) -> Picture:
    """Of a Pillow image or an array, which is not changed."""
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
    with _blaming("the image", image.format):
        _check_samples(image)
        changes, own = _changes(image), image.copy()
        metadata = Metadata(info=dict(own.info))
        picture = _layers(own, 8, changes, luma_only=luma_only)
        return _upright(
            picture, metadata, exif.orientation(exif_of(metadata.info)), luma_only=luma_only
        )
