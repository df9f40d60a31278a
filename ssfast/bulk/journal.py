"""Extraction results as JSON lines, and the file of them that lets a run be resumed."""

import contextlib
import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator

from ..media.kinds import BadFileError, FilePath
from ..messages.files import Extraction
from ..messages.key import Key
from .inputs import Input

_LINE_START = b'{"path": "'
_KEY_ATTRIBUTE = "user.ssfast.key"


def json_line(result: Extraction) -> str:
    """ASCII alone, so that no control character is ever raw."""
    text = None
    with contextlib.suppress(UnicodeDecodeError):
        text = None if result.message is None else result.message.decode()
    fields = {
        "path": os.fspath(result.path),
        "found": result.found,
        "message": text,
        "message_hex": None if result.message is None else result.message.hex(),
        "error": result.error,
    }
    return json.dumps(fields)


def outcome(result: Extraction) -> str:
    return "failed" if result.error is not None else "found" if result.found else "not found"


class Journal:
    """Each result is appended in one write, so a killed run tears at most the last line."""

    def __init__(self, path: FilePath, key: Key, resume: bool) -> None:
        self._path = path
        self._finished: Counter[str] = Counter()
        self.outcomes: Counter[str] = Counter()  # of the results that were already there
        whole = self._read(key) if resume and os.path.isfile(path) else 0
        self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        if os.path.isfile(path):
            self._file.truncate(whole)
            with contextlib.suppress(OSError, AttributeError):  # not every system has attributes
                os.setxattr(path, _KEY_ATTRIBUTE, repr(key).encode())

    def _read(self, key: Key) -> int:
        """Returns the length of the whole lines."""
        with contextlib.suppress(OSError, AttributeError):
            if os.getxattr(self._path, _KEY_ATTRIBUTE) != repr(key).encode():
                raise BadFileError(self._path, "was written with another key, so cannot be resumed")
        length = 0
        with open(self._path, "rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n") and _LINE_START.startswith(line[: len(_LINE_START)]):
                    break
                length += len(line)
                if not line.strip():
                    continue
                try:
                    fields = json.loads(line)
                    past = Extraction(
                        fields["path"], b"" if fields["found"] else None, fields["error"]
                    )
                    self._finished[fields["path"]] += 1
                except (ValueError, KeyError, TypeError):
                    fault = f"line {number} is not a result of `ssfast extract` in UTF-8"
                    raise BadFileError(self._path, f"{fault}, so it cannot be resumed") from None
                self.outcomes[outcome(past)] += 1
        return length

    def unfinished(self, inputs: Iterable[Input]) -> Iterator[Input]:
        for source in inputs:
            if self._finished[os.fspath(source.path)] > 0:
                self._finished[os.fspath(source.path)] -= 1
            else:
                yield source

    def write(self, result: Extraction) -> None:
        data = (json_line(result) + "\n").encode()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            advice = f"{error.strerror}; --resume will go on from here"
            raise OSError(error.errno, advice, os.fspath(self._path)) from None

    def close(self) -> None:
        self._file.close()
