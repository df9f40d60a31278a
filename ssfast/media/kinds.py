"""What a file is: an input by its content, an output by its extension."""

import os
import stat
from pathlib import Path
from typing import Literal

FilePath = str | os.PathLike[str]
Kind = Literal["image", "audio", "matrix"]

IMAGE_FORMATS = {
    ".png": "PNG",
    ".pgm": "PPM",
    ".ppm": "PPM",
    ".pnm": "PPM",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".webp": "WEBP",
}
AUDIO_FORMATS = {".wav": "WAV", ".flac": "FLAC", ".ogg": "OGG", ".oga": "OGG", ".mp3": "MP3"}
TEXT_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
EXTENSIONS: dict[Kind, tuple[str, ...]] = {
    "image": tuple(IMAGE_FORMATS),
    "audio": tuple(AUDIO_FORMATS),
    "matrix": (".npy", ".mat", *TEXT_DELIMITERS),
}

_SIGNATURES = {
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
    "TIFF": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "NPY": (b"\x93NUMPY",),
    "MAT": (b"MATLAB 5", b"MATLAB 7"),
    "FLAC": (b"fLaC",),
    "OGG": (b"OggS",),
}


class BadFileError(ValueError):
    """A file that cannot be used. The message starts with its path."""

    def __init__(self, path: FilePath, reason: str) -> None:
        super().__init__(os.fspath(path), reason)

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


def extension(path: FilePath) -> str:
    return os.path.splitext(path)[1].lower()


def format_of(path: FilePath) -> str:
    """An image or audio format's name, "NPY", "MAT" or "TEXT"."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"a file's path is needed, not {type(path).__name__}")
    mode = os.stat(path).st_mode
    if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # opening a pipe could wait for ever
        raise BadFileError(path, "not a regular file")
    with open(path, "rb", buffering=0) as file:
        head = file.read(16)
    if not head:
        raise BadFileError(path, "the file is empty")
    for name, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return name
    if head[8:12] == b"WEBP":
        return "WEBP"
    if head[8:12] == b"WAVE":
        return "WAV"
    # The signatures below are short enough to start a line of text.
    if extension(path) in TEXT_DELIMITERS:
        return "TEXT"
    if extension(path) == ".mat":
        return "MAT"
    if head.startswith(b"BM"):
        return "BMP"
    if head[:1] == b"P" and head[1:2] in b"123456" and head[2:3].isspace():
        return "PPM"
    if head.startswith(b"ID3") or (b"\xff\xe0" <= head[:2] < b"\xff\xfe"):
        return "MP3"
    raise BadFileError(
        path,
        "damaged, or not a supported file (PNG, PGM/PPM, TIFF, BMP, JPEG, WebP; "
        "WAV, FLAC, Ogg, MP3; .npy, .mat, .csv, .tsv, .txt)",
    )


def kind_of_format(name: str) -> Kind:
    if name in IMAGE_FORMATS.values():
        return "image"
    return "audio" if name in AUDIO_FORMATS.values() else "matrix"


def media_kind(path: FilePath) -> Kind:
    """ "image" or "audio"."""
    kind = kind_of_format(format_of(path))
    if kind == "matrix":
        raise BadFileError(path, "not an image or an audio file")
    return kind


def require_extension(path: FilePath, kind: Kind) -> str:
    """The extension of an output that is to hold a `kind`."""
    if extension(path) not in EXTENSIONS[kind]:
        choices = ", ".join(EXTENSIONS[kind])
        raise BadFileError(Path(path), f"{kind} output needs one of the extensions {choices}")
    return extension(path)


def describe(error: BaseException) -> str:
    """An error as one line for a user."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "not enough memory"
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
