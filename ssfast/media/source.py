"""An input, whether it is a path or a binary file, and what its content says it is."""

import contextlib
import io
import mmap
import os
import stat
from collections.abc import Iterator
from typing import BinaryIO

from .containers import id3, mp3
from .kinds import HEAD, BadFileError, FilePath, Kind, format_from, kind_of_format

Media = FilePath | BinaryIO
KEPT_WHOLE = 1 << 20  # bytes


def name_of(file: object) -> str:
    name = getattr(file, "name", None)
    return name if isinstance(name, str) else "<file>"


class Source:
    """An input file that can be opened many times.

    A binary file is read into memory, from its start.
    """

    def __init__(
        self, name: str, path: FilePath | None = None, data: bytes = b"", size: int = 0
    ) -> None:
        """Describe an input. `size` is that of the file at `path`, where it is known and final."""
        self.name = name
        self.path = path
        self.data = data
        self._size = size
        self._format: str | None = None

    @classmethod
    def of(cls, media: "Media | Source") -> "Source":
        if isinstance(media, Source):
            return media
        if isinstance(media, str | os.PathLike):
            status = os.stat(media)
            mode = status.st_mode
            if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # opening a pipe could wait for ever
                raise BadFileError(media, "not a regular file")
            return cls(os.fspath(media), media, size=status.st_size)
        if not hasattr(media, "read") or isinstance(media, io.TextIOBase):
            hint = "; wrap bytes in io.BytesIO" if isinstance(media, bytes | bytearray) else ""
            raise ValueError(f"a path or a binary file is needed, not {type(media).__name__}{hint}")
        with contextlib.suppress(OSError, AttributeError):  # a stream is read from where it is
            media.seek(0)
        return cls(name_of(media), None, bytes(media.read()))

    def open(self) -> BinaryIO:
        return io.BytesIO(self.data) if self.data or self.path is None else open(self.path, "rb")

    @contextlib.contextmanager
    def mapped(self) -> Iterator[bytes]:
        """Map the whole content, without reading it all. Slices of it are copies."""
        if self.data or self.path is None or not os.path.getsize(self.path):
            yield self.data
            return
        with self.open() as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            yield content  # type: ignore[misc]

    @property
    def format(self) -> str:
        """An image or audio format's name, "NPY", "MAT" or "TEXT"."""
        # Not cached_property: in Python 3.11 all files share its lock, and a fork inherits it.
        self._format = self._format or self._recognised()
        return self._format

    def _head(self) -> bytes:
        """Read the first bytes. A small file is kept whole, so that it is opened only once."""
        with self.open() as file:
            if not 0 < self._size <= KEPT_WHOLE:
                return file.read(HEAD)
            self.data = file.read()
        return self.data[:HEAD]

    def _recognised(self) -> str:
        found = format_from(self._head(), self.name)
        if found is None or found == "MP3":
            with self.mapped() as content:
                start = id3.end_of_tags(content, 0)
                tagged = format_from(content[start : start + HEAD] or b"\0", "") if start else None
                if tagged in ("FLAC", "AAC"):
                    return tagged
                found = found or ("MP3" if mp3.starts_soon(content) else None)
        if found is None:
            raise BadFileError(
                self.name,
                "damaged, or not a supported file (PNG, PGM/PPM, TIFF, BMP, JPEG, WebP, AVIF, GIF, "
                "HEIC; WAV, AIFF, FLAC, Ogg, MP3, M4A; .npy, .mat, .csv, .tsv, .txt)",
            )
        return found

    def media_kind(self) -> Kind:
        """Return "image" or "audio"."""
        kind = kind_of_format(self.format)
        if kind == "matrix":
            raise BadFileError(self.name, "not an image or an audio file")
        return kind
