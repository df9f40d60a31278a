"""Open libsndfile on a part of a file, without losing what goes wrong in between."""

import bisect
import contextlib
import io
import itertools
import os
import shutil
import threading
from collections.abc import Iterator
from typing import BinaryIO

import soundfile

from ..containers.parts import SplicedFile
from ..source import Source


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        # soundfile seeks after each read of a seekable file. That fails on a FLAC whose header has
        # no length, and disturbs an MP3's decoder.
        return False


class _Joined(io.RawIOBase):
    """A run, as a file to read."""

    def __init__(self, file: BinaryIO, run: SplicedFile) -> None:
        self._file = file
        self._run = run
        self._at = 0
        self._ends = list(
            itertools.accumulate((end - start for start, end in run.spans), initial=len(run.prefix))
        )

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = max(0, offset + (0, self._at, self._ends[-1])[whence])
        return self._at

    def read(self, size: int = -1) -> bytes:
        data = b""
        while len(data) < size and self._at < self._ends[-1]:
            number = bisect.bisect_right(self._ends, self._at)
            count = min(size - len(data), self._ends[number] - self._at)
            if number:
                self._file.seek(self._run.spans[number - 1][0] + self._at - self._ends[number - 1])
            data += self._file.read(count) if number else self._run.prefix[self._at :][:count]
            self._at += count
        return data


class _Relay:
    """A file for libsndfile's callbacks, which cannot pass an exception on. It keeps the first."""

    def __init__(self, file: BinaryIO | _Joined, start: int = 0) -> None:
        self._file = file
        self._start = start
        self.error: BaseException | None = None
        file.seek(start)

    @contextlib.contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.error = self.error or error

    def seek(self, offset: int, whence: int = 0) -> None:
        with self._keeping_errors():
            self._file.seek(max(offset, 0) + self._start if whence == 0 else offset, whence)

    def tell(self) -> int:
        return max(0, self._file.tell() - self._start)

    def read(self, size: int) -> bytes:
        with self._keeping_errors():
            return self._file.read(size)
        return b""

    def write(self, data: bytes) -> int:
        with self._keeping_errors():
            return self._file.write(data) or 0
        return 0


@contextlib.contextmanager
def _through(relay: _Relay, mode: str, **settings: object) -> Iterator[soundfile.SoundFile]:
    try:
        with _Stream(relay, mode, **settings) as stream:
            yield stream
    finally:
        if relay.error is not None:
            raise relay.error from None


def writing(
    file: BinaryIO, start: int, **settings: object
) -> contextlib.AbstractContextManager[soundfile.SoundFile]:
    """Open a sound for writing to `file`, as if that began `start` bytes in."""
    file.write(bytes(start))
    return _through(_Relay(file, start), "w", **settings)


def _through_pipe(source: Source, run: SplicedFile) -> soundfile.SoundFile:
    reader, writer = os.pipe()

    def feed() -> None:
        with contextlib.suppress(OSError), open(writer, "wb") as pipe, source.open() as file:
            shutil.copyfileobj(_Joined(file, run), pipe)

    threading.Thread(target=feed, daemon=True).start()
    return _Stream(reader)


@contextlib.contextmanager
def reading(source: Source, run: SplicedFile | None) -> Iterator[soundfile.SoundFile]:
    """Open one run of the file for reading, or with None the whole file."""
    if run is None and source.path is not None:
        # Bytes, because soundfile cannot encode a name that is not valid Unicode.
        with _Stream(
            os.fspath(source.path) if os.name == "nt" else os.fsencode(source.path)
        ) as stream:
            yield stream
    elif run is not None and run.piped:
        with _through_pipe(source, run) as stream:
            yield stream
    else:
        with (
            source.open() as file,
            _through(_Relay(_Joined(file, run) if run else file), "r") as stream,
        ):
            yield stream
