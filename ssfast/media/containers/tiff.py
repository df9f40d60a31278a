"""TIFF's pages, and which of its tags can be kept."""

import contextlib
from typing import BinaryIO

from PIL import TiffTags
from PIL.TiffImagePlugin import ImageFileDirectory_v2, TiffImageFile

from ..kinds import RAW
from .directories import Directory, Entry, read_directory, with_directory
from .jpeg import EXIF
from .parts import LARGE_AND_UNKNOWN, DamagedError, Part
from .previews import PICTURE_BYTES, could_be_picture

ORIENTATION, _SUB_IMAGES, _DNG = 274, 330, 50706
_FILL_ORDER, _SAMPLES_PER_PIXEL, _PLANAR_CONFIGURATION = 266, 277, 284
_DIRECTORIES = 0x8769, 0x8825  # EXIF's details, and GPS
_DESCRIPTIVE = 269, 270, 271, 272, 305, 306, 315, 316, 33432
_ROLES = {
    **dict.fromkeys(_DESCRIPTIVE + _DIRECTORIES, "exif"),
    **dict.fromkeys((282, 283, 296), "dpi"),
    700: "xmp",
    34675: "icc_profile",
}
LAYOUT = {
    *range(254, 267),
    273,
    274,
    *range(277, 282),
    284,
    292,
    293,
    297,
    317,
    320,
    *range(322, 326),
    *range(338, 342),
    347,
    *range(512, 522),
    *range(529, 533),
}
_POINTING = _SUB_IMAGES, 288, 289, 400, 37724, 52545  # into the old file, or at the old pixels
# Tone curves, IPTC, Photoshop's data, GeoTIFF's coordinates, and Windows' captions.
_LARGE_BY_NATURE = 291, 301, 33723, 34377, 33922, 34735, 34736, 50844, *range(40091, 40096)
_TEXT = 2  # a type of entry
MOST_PAGES = 64


_COMPRESSION = 259
_EXTRA_SAMPLES = 338
_UNCOMPRESSED = 1
_PACK_BITS = 32773


def _is_preview(tags: ImageFileDirectory_v2) -> bool:
    kind = tags.get(254, 0)
    return (isinstance(kind, int) and kind & 1 == 1) or tags.get(255) == 2


def refuse_raw(file: BinaryIO) -> None:
    """Refuse a camera's raw file, of which Pillow would give the preview, or which it would call
    damaged.
    """
    head = file.read(16)
    tags = ImageFileDirectory_v2(head if 43 in head[2:4] else head[:8])
    file.seek(tags.next)
    tags.load(file)
    file.seek(0)
    if (
        _DNG in tags
        or tags.get(262) in (32803, 34892)
        or (_SUB_IMAGES in tags and (_is_preview(tags) or 256 not in tags))
    ):
        raise DamagedError(RAW)


class TiffImage(TiffImageFile):
    """Pillow's TIFF, but libtiff reads the extra planes that Pillow's own reader does not know."""

    def _setup(self) -> None:
        tags = self.tag_v2
        is_raw = tags.get(_COMPRESSION, _UNCOMPRESSED) == _UNCOMPRESSED
        if not (is_raw and is_planar(self) and _EXTRA_SAMPLES in tags):
            super()._setup()
            return
        # Pillow gives a compressed file to libtiff, which reads the true tags for itself.
        tags[_COMPRESSION] = _PACK_BITS
        try:
            super()._setup()
        finally:
            tags[_COMPRESSION] = _UNCOMPRESSED
        self.info["compression"] = "raw"


def go_to_picture(image: TiffImageFile) -> int:
    """Seek the one page that is not a preview. Returns how many previews there are."""
    previews: list[bool] = []
    with contextlib.suppress(EOFError):
        while len(previews) < MOST_PAGES:
            image.seek(len(previews))
            previews.append(_is_preview(image.tag_v2))
    if previews.count(False) > 1 or len(previews) == MOST_PAGES:
        raise DamagedError("animated and multi-page images are not supported; save one frame")
    image.seek(previews.index(False) if False in previews else 0)
    return len(previews) - 1


def is_planar(image: TiffImageFile) -> bool:
    return bool(image.tag_v2.get(_PLANAR_CONFIGURATION) == 2)


def prepare_planes(image: TiffImageFile, *, alpha_matters: bool) -> None:
    """Prepare a planar TIFF for loading.

    Pillow reads an uncompressed plane as plain bytes, whatever its tags say.
    """
    tags = image.tag_v2
    reversed_bits = tags.get(_FILL_ORDER) == 2 and image.info["compression"] == "raw"
    if tags.get(_SAMPLES_PER_PIXEL, 1) == 1:  # with one plane, both layouts are the same
        tags[_PLANAR_CONFIGURATION] = 1
        image._setup()
    elif reversed_bits or (image.mode in ("LA", "PA") and alpha_matters):
        fault = "the lowest bit first" if reversed_bits else "grey and alpha"
        raise DamagedError(f"a planar TIFF with {fault} is not supported; save it interleaved")


def _could_be_picture(tag: int, entry: Entry) -> bool:
    if tag in _ROLES or tag in _LARGE_BY_NATURE:
        return False
    return could_be_picture(entry.data) if entry.type == _TEXT else len(entry.data) >= PICTURE_BYTES


def read_tags(content: bytes, at: int) -> tuple[Directory, list[Part]]:
    """Return the tags that can be written again, and a part for every tag that is not
    about layout.
    """
    kept = Directory()
    parts = []
    for tag, entry in sorted(read_directory(content, at).items()):
        if tag in LAYOUT:
            continue
        name = TiffTags.lookup(tag).name
        label = f"TIFF tag {tag if name == 'unknown' else name}"
        sound = tag not in _POINTING and (isinstance(entry, dict) or entry.type != 0)
        if sound and isinstance(entry, Entry) and _could_be_picture(tag, entry):
            label = f"{label}, {LARGE_AND_UNKNOWN}"
            sound = False
        kept |= {tag: entry} if sound else {}
        parts.append(Part(label, b"kept", _ROLES.get(tag)) if sound else Part(label))
    return kept, parts


def as_exif(tags: Directory) -> bytes:
    kept = {tag: tags[tag] for tag in _DESCRIPTIVE + _DIRECTORIES if tag in tags}
    return EXIF + with_directory(bytes(8), kept) if kept else b""


def with_tags(content: bytes, tags: Directory) -> bytes:
    """Add tags to a file that Pillow has written, whose own tags stand."""
    added = {tag: entry for tag, entry in tags.items() if tag not in (*LAYOUT, *_POINTING)}
    return with_directory(content, added | read_directory(content)) if added else content
