"""Printing. Text from a file or a user reaches the terminal only through `printable`."""

import os
import sys
import unicodedata
from typing import TextIO

_NAMED = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}
_JOINERS = "\u200c\u200d"  # invisible, but part of ordinary words and emoji


def _escaped(character: str) -> str:
    code = ord(character)
    if 0xDC80 <= code <= 0xDCFF:  # a byte that was not UTF-8
        return f"\\x{code - 0xDC00:02x}"
    if (
        unicodedata.category(character) not in ("Cc", "Cf", "Cs", "Zl", "Zp")
        or character in _JOINERS
    ):
        return character
    return _NAMED.get(character) or (f"\\x{code:02x}" if code < 0x80 else f"\\u{code:04x}")


def printable(text: object) -> str:
    """Return text as one line, with control characters and stray bytes as backslash escapes."""
    line = str(text)
    return line if line.isprintable() else "".join(map(_escaped, line))


def message_text(message: bytes) -> str:
    return message.decode(errors="surrogateescape").replace("\\", "\\\\")


def say(text: object) -> None:
    print(printable(text), flush=True)


def is_terminal(stream: TextIO) -> bool:
    """Say whether a stream is a terminal. On Windows, NUL claims to be one too, but has no size."""
    try:
        return stream.isatty() and os.get_terminal_size(stream.fileno()) is not None
    except (OSError, ValueError):
        return False


def complain(text: object) -> None:
    # The carriage return and erasure clear a progress bar, which redraws itself.
    clear = "\r\x1b[K" if is_terminal(sys.stderr) else ""
    print(f"{clear}ssfast: {printable(text)}", file=sys.stderr, flush=True)


class Bar:
    """A progress bar on standard error. Anywhere but on a terminal, it does nothing."""

    def __init__(self, unit: str, initial: int = 0) -> None:
        self._bar = None
        if is_terminal(sys.stderr):
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # no background thread
            # tqdm draws nothing on a terminal of unknown size.
            sizeless = 0 in os.get_terminal_size(sys.stderr.fileno())
            size = {"ncols": 80, "nrows": 24} if sizeless else {}
            self._bar = tqdm(unit=unit, initial=initial, leave=False, **size)

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def step(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def show(self, done: int, total: int) -> None:
        if self._bar is not None:
            self._bar.total = total
            self._bar.n = done
            self._bar.refresh()

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.clear()
