"""A media output, whether it is a path or a binary file: its format, and its drafts."""

import contextlib
import io
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

from ..core.checks import whole_number
from .kinds import (
    EXTENSIONS,
    WRITTEN_FORMATS,
    BadFileError,
    extension,
    require_extension,
)
from .output import refuse_overwrite, written_whole
from .source import Media, Source, name_of

_LOSSY = "JPEG", "WEBP", "AVIF", "OGG", "MP3"


def _suffix(out: Media, cover: Source, format: object) -> str:
    kind = cover.media_kind()
    is_path = isinstance(out, str | os.PathLike)
    own = extension(out if isinstance(out, str | os.PathLike) else name_of(out))
    if format is None:
        if is_path or own in EXTENSIONS[kind]:
            return require_extension(
                out if isinstance(out, str | os.PathLike) else name_of(out), kind
            )
        format = next(
            (ending for ending, name in WRITTEN_FORMATS.items() if name == cover.format), None
        )
        if format is None:
            raise ValueError(
                f"{cover.format} is read but not written, so name a format for the output"
            )
    suffix = "." + format.lower().lstrip(".") if isinstance(format, str) else ""
    if suffix not in EXTENSIONS[kind]:
        choices = ", ".join(ending[1:] for ending in EXTENSIONS[kind])
        raise ValueError(f"format must be one of {choices} for {kind}, not {format!r}")
    if is_path and WRITTEN_FORMATS.get(own, WRITTEN_FORMATS[suffix]) != WRITTEN_FORMATS[suffix]:
        raise ValueError(f"format is {format!r}, but the output's extension is {own}")
    return suffix


def checked_quality(quality: object) -> int | None:
    return None if quality is None else whole_number("quality", quality, 1, 100)


def refuse_needless_quality(quality: int | None, format: str) -> None:
    if quality is not None and format not in _LOSSY:
        raise ValueError(
            f"quality is for JPEG, WebP, AVIF, MP3 and Ogg, but {format} loses nothing"
        )


class Target:
    """The output is first written as a draft, which can be read back before it is published."""

    def __init__(
        self,
        out: Media,
        cover: Source,
        *,
        format: str | None,
        quality: int | None,
        overwrite: bool,
        in_place: bool,
    ) -> None:
        """Describe an output.

        `in_place` says that `out` is the very object that the cover was read from.
        """
        if isinstance(out, str | os.PathLike):
            self.name = os.fspath(out)
            if not overwrite:
                refuse_overwrite(out, cover.name)
        elif not hasattr(out, "write") or isinstance(out, io.TextIOBase):
            raise ValueError(f"out must be a path or a binary file, not {type(out).__name__}")
        else:
            self.name = name_of(out)
            if in_place and not overwrite:
                raise BadFileError(
                    self.name, "the output would overwrite an input; use another file"
                )
        self._out = out
        self._in_place = in_place
        self.suffix = _suffix(out, cover, format)
        self.format = WRITTEN_FORMATS[self.suffix]
        self.quality = checked_quality(quality)
        refuse_needless_quality(self.quality, self.format)
        self.draft = Source(self.name)
        self.notices: list[str] = []  # what the draft has had to change, for the user to be told

    @contextlib.contextmanager
    def drafting(self) -> Iterator[BinaryIO]:
        """Start the draft anew."""
        self.notices = []
        self.draft = Source(self.name, self.draft.path)
        with io.BytesIO() if self.draft.path is None else open(self.draft.path, "w+b") as file:
            yield file
            if isinstance(file, io.BytesIO):
                self.draft.data = file.getvalue()

    def note_lost(self, labels: Iterable[str]) -> None:
        if names := list(dict.fromkeys(labels)):
            more = f" and {len(names) - 40} more" if len(names) > 40 else ""
            self.notices.append(
                f"the {self.suffix} file cannot keep the {', '.join(names[:40])}{more}"
            )

    @contextlib.contextmanager
    def published(
        self, notify: Callable[[str], object] | None = None, *, replace: bool = True
    ) -> Iterator[None]:
        """Make the last draft the output, unless an error ends the `with` block.

        Its notices go to `notify`, or else become warnings. `replace` is as for `opened_whole`.
        """
        out = self._out
        if isinstance(out, str | os.PathLike):
            with written_whole(out, replace=replace) as temporary:
                self.draft = Source(self.name, temporary)
                yield
                self._warn(notify)
            return
        yield
        self._warn(notify)
        if self._in_place:
            out.seek(0)
            out.truncate()
        rest = memoryview(self.draft.data)
        while rest:  # a raw file may take only a part
            written = out.write(bytes(rest))
            rest = rest[len(rest) if written is None else written :]

    def _warn(self, notify: Callable[[str], object] | None) -> None:
        """Give the warnings before publishing, so that a caller who makes warnings errors loses
        nothing.
        """
        for notice in self.notices:
            if notify is None:
                warnings.warn(f"{self.name}: {notice}", stacklevel=5)
            else:
                notify(notice)
