"""A file of results as JSON lines, which lets a run be resumed."""

import contextlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from ..media.kinds import BadFileError, FilePath
from .inputs import Input, path_identity
from .locks import lock

Record = dict[str, Any]  # one line: "path", "found", "error", and what the command adds

_LINE_START = b'{"path": "'
_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_RELEASED_KEY_ATTRIBUTE = "user.ssfast.key"  # where version 0.1 named the key


def json_line(record: Record) -> str:
    """Return a record as JSON in ASCII alone, so that no control character is ever raw."""
    return json.dumps(record)


def outcome(record: Record) -> str:
    if record["error"] is not None:
        return "failed"
    if record["found"]:
        return "doubtful" if record.get("doubtful") else "found"
    return "too small" if record.get("too_small") else "not found"


def _is_torn(line: bytes) -> bool:
    """Say whether a line starts as a result does, but has no end."""
    return not line.endswith((b"\n", b"\r")) and _LINE_START.startswith(line[: len(_LINE_START)])


class Journal:
    """Each result is appended in one write, so a killed run tears at most the last line.

    Each line also names the `settings` that it was made with, which a resumed run must share.
    """

    def __init__(self, path: FilePath, settings: str, *, resume: bool, force: bool) -> None:
        self._path = path
        self._settings = settings
        self._finished: Counter[str] = Counter()
        self.outcomes: Counter[str] = Counter()  # of the results that were already there
        regular = os.path.isfile(path) or not os.path.exists(path)
        self._file = open(path, "a+b" if regular else "ab", buffering=0)  # noqa: SIM115
        try:
            if regular:
                lock(self._file, path)
                self._take_over(resume=resume, force=force)
        except BaseException:
            self._file.close()
            raise

    def _take_over(self, *, resume: bool, force: bool) -> None:
        if os.path.getsize(self._path) and not (resume or force):
            raise BadFileError(
                self._path, "exists; --resume goes on with it, and --force starts it again"
            )
        self._file.seek(0)
        length, released_key = 0, None
        with contextlib.suppress(OSError, AttributeError):  # not every system has attributes
            released_key = os.getxattr(self._path, _RELEASED_KEY_ATTRIBUTE).decode()[-9:-1]
        lines = self._lines() if resume else ()
        for number, line in enumerate(lines, 1):
            if _is_torn(line):
                break
            if line.strip():
                self._note(line, number, released_key)
            length += len(line)
        self._file.truncate(length)
        if length:
            self._file.seek(length - 1)
            if self._file.read(1) not in b"\r\n":
                self._append(b"\n")

    def _lines(self) -> Iterator[bytes]:
        rest = b""
        while data := self._file.read(1 << 20):
            *lines, rest = _LINE.findall(rest + data)
            yield from lines
            if len(rest) > 1 << 20:
                break
        if rest:
            yield rest

    def _note(self, line: bytes, number: int, released_key: str | None) -> None:
        try:
            record = json.loads(line.decode("utf-8-sig"))
            self.outcomes[outcome(record)] += 1
            self._finished[path_identity(record["path"])] += 1
        except (ValueError, KeyError, TypeError, RecursionError):
            fault = f"line {number} is not a result of this command in UTF-8"
            raise BadFileError(self._path, f"{fault}, so it cannot be resumed") from None
        if record.get("settings", released_key or self._settings) != self._settings:
            raise BadFileError(
                self._path, "was written with another key or command, so cannot be resumed"
            )

    def unfinished(self, inputs: Iterable[Input]) -> Iterator[Input]:
        for source in inputs:
            if self._finished and self._finished[name := path_identity(source.path)] > 0:
                self._finished[name] -= 1
            else:
                yield source

    def _append(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            advice = f"{error.strerror}; --resume will go on from here"
            raise OSError(error.errno, advice, os.fspath(self._path)) from None

    def write(self, record: Record) -> None:
        self._append((json_line(record | {"settings": self._settings}) + "\n").encode())

    def close(self) -> None:
        self._file.close()
