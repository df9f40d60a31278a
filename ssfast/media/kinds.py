"""What a file is: an input by its content, an output by its extension."""

import functools
import os
import re
from pathlib import Path
from typing import Literal

FilePath = str | os.PathLike[str]
Kind = Literal["image", "audio", "matrix"]


def _formats(**extensions: str) -> dict[str, str]:
    return {
        f".{ending}": name for name, endings in extensions.items() for ending in endings.split()
    }


# Those that are written. The first extension of each is its usual one.
IMAGE_FORMATS = _formats(
    PNG="png",
    PPM="pnm pgm ppm",
    TIFF="tif tiff",
    BMP="bmp",
    JPEG="jpg jpeg jpe jfif",
    WEBP="webp",
    AVIF="avif",
)
AUDIO_FORMATS = _formats(
    WAV="wav", FLAC="flac", OGG="ogg oga opus", MP3="mp3", AIFF="aiff aif aifc"
)
WRITTEN_FORMATS = IMAGE_FORMATS | AUDIO_FORMATS
# Those that are only read.
OTHER_IMAGES = _formats(GIF="gif", HEIC="heic heif hif", PPM="pbm", BMP="dib")
OTHER_AUDIO = _formats(AAC="aac", M4A="m4a m4b", MP3="mp2 mpga")
TEXT_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
EXTENSIONS: dict[Kind, tuple[str, ...]] = {
    "image": tuple(IMAGE_FORMATS),
    "audio": tuple(AUDIO_FORMATS),
    "matrix": (".npy", ".mat", *TEXT_DELIMITERS),
}
READABLE: dict[Kind, dict[str, str]] = {
    "image": IMAGE_FORMATS | OTHER_IMAGES,
    "audio": AUDIO_FORMATS | OTHER_AUDIO,
}
RAW = "a camera's raw file is not supported; develop it to TIFF, PNG or JPEG first"
RAW_EXTENSIONS = frozenset(
    _formats(RAW="dng cr2 cr3 nef nrw arw sr2 srw pef orf rw2 raf 3fr iiq erf")
)
HEAD = 64  # the bytes that a signature needs


class _Signatures:
    """The first bytes of some formats, which one match tries in order."""

    def __init__(self, table: dict[str, bytes]) -> None:
        self._names = list(table)
        choices = (b"(?P<n%d>%s)" % entry for entry in enumerate(table.values()))
        self._pattern = re.compile(b"|".join(choices), re.DOTALL)

    def first_match(self, head: bytes) -> str | None:
        found = self._pattern.match(head)
        return self._names[int(str(found.lastgroup)[1:])] if found else None


_SIGNATURES = _Signatures({
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "NPY": rb"\x93NUMPY",
    "MAT": rb"MATLAB [57]",
    "FLAC": rb"fLaC",
    "OGG": rb"OggS",
    "WEBP": rb"RIFF....WEBP",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "AIFF": rb"FORM....AIF[FC]",
    "GIF": rb"GIF8[79]a",
    "AVIF": rb"....ftyp(....){0,8}?avi[fs]",
    "HEIC": rb"....ftyp(....){0,8}?(hei[cxms]|hev[cx])",
    "M4A": rb"....ftypM4[AB] ",
    "MP3": rb"ID3[\2-\4]",
    "TEXT": rb"(\xef\xbb\xbf)?# (Created by Octave|name: )",
})  # fmt: skip
# These are short enough to start a line of text, or do not say whether there is a picture too.
_WEAK_SIGNATURES = _Signatures({
    "BMP": rb"BM",
    "PPM": rb"P[1-6][\s#]",
    "AAC": rb"\xff[\xf0\xf1\xf8\xf9]",
    "MP3": rb"\xff[\xe2-\xfd]",
    "M4A": rb"....ftyp(iso.|mp4.|dash|3gp.)",
})  # fmt: skip
_UNSUPPORTED = _Signatures({
    "JPEG XL": rb"\xff\x0a|....JXL ",
    "JPEG 2000": rb"....jP  |\xff\x4f\xff\x51",
    "Photoshop": rb"8BPS",
    "GIMP": rb"gimp xcf",
    "OpenEXR": rb"\x76\x2f\x31\x01",
    "Radiance HDR": rb"#\?(RADIANCE|RGBE)",
    "PAM or PFM": rb"P[7fF]\s",
    "QOI": rb"qoif",
    "DDS": rb"DDS ",
    "Windows icon": rb"\0\0\x01\0.\0",
    "SVG or XML": rb"(\xef\xbb\xbf)?\s*<(\?xml|svg)",
    "PDF": rb"%PDF",
    "PostScript": rb"%!PS",
    "HEIF": rb"....ftypm[is]f1",
    "QuickTime or MP4 video": rb"....(ftyp|moov)",
    "Matroska or WebM": rb"\x1a\x45\xdf\xa3",
    "AVI": rb"RIFF....AVI ",
    "Windows Media": rb"\x30\x26\xb2\x75",
    "Wave64": rb"riff\x2e\x91",
    "Core Audio": rb"caff",
    "Sun audio": rb"\.snd",
    "Monkey's Audio": rb"MAC ",
    "WavPack": rb"wvpk",
    "AMR": rb"#!AMR",
    "AC-3": rb"\x0b\x77",
    "DSD": rb"DSD |FRM8",
    "MIDI": rb"MThd",
    "ZIP or .npz": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b",
    "HDF5": rb"\x89HDF",
    "Octave binary": rb"Octave-1-[LB]",
    "Matrix Market": rb"%%MatrixMarket",
})  # fmt: skip
_RAW_SIGNATURE = re.compile(rb"IIR[OS]|MMOR|IIU\0|FUJIFILM|....ftypcrx |II\*\0....CR", re.DOTALL)


class BadFileError(ValueError):
    """A file that cannot be used. The message starts with its path."""

    def __init__(self, path: FilePath, reason: str) -> None:
        super().__init__(os.fspath(path), reason)

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


def extension(path: FilePath) -> str:
    return os.path.splitext(path)[1].lower()


def sure_format(head: bytes) -> str | None:
    """Return the format, if these first bytes leave no doubt of it."""
    return _SIGNATURES.first_match(head)


def format_from(head: bytes, name: str) -> str | None:
    """Return an image or audio format's name, "NPY", "MAT" or "TEXT".

    Raises for one that is not read.
    """
    if not head:
        raise BadFileError(name, "the file is empty")
    found = sure_format(head)
    ending = extension(name)
    if _RAW_SIGNATURE.match(head) or (found == "TIFF" and ending in RAW_EXTENSIONS):
        raise BadFileError(name, RAW)
    if found is None and ending not in (".mat", *TEXT_DELIMITERS):
        found = _WEAK_SIGNATURES.first_match(head)
    other = None if found else _UNSUPPORTED.first_match(head)
    if other and (
        ending not in TEXT_DELIMITERS
        or other in ("Matrix Market", "Octave binary", "gzip", "ZIP or .npz")
    ):
        advice = "save it with -v7" if ending == ".mat" else "convert it to one that is"
        raise BadFileError(name, f"{other} is not a supported format; {advice}")
    return found or ("TEXT" if ending in TEXT_DELIMITERS else "MAT" if ending == ".mat" else None)


@functools.cache
def kind_of_format(name: str) -> Kind:
    return next((kind for kind, formats in READABLE.items() if name in formats.values()), "matrix")


def require_extension(path: FilePath, kind: Kind) -> str:
    """Return the extension of an output that is to hold a `kind`."""
    if (suffix := extension(path)) not in EXTENSIONS[kind]:
        choices = ", ".join(EXTENSIONS[kind])
        raise BadFileError(Path(path), f"{kind} output needs one of the extensions {choices}")
    return suffix


def describe(error: BaseException) -> str:
    """Return an error as one line for a user."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "not enough memory"
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
