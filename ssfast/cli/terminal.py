"""Printing. Text from a file or a user reaches the terminal only through `printable`."""

import contextlib
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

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
    """One line, with control characters and stray bytes as backslash escapes."""
    line = str(text)
    return line if line.isprintable() else "".join(map(_escaped, line))


def message_text(message: bytes) -> str:
    return message.decode(errors="surrogateescape").replace("\\", "\\\\")


def say(text: object) -> None:
    print(printable(text), flush=True)


def complain(text: object) -> None:
    # The carriage return and erasure clear a progress bar, which redraws itself.
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(f"{clear}ssfast: {printable(text)}", file=sys.stderr, flush=True)


@contextlib.contextmanager
def reporting(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A `progress(done, total)` function that draws a bar."""
    with progress_bar(unit) as bar:

        def advance(done: int, total: int) -> None:
            bar.total, bar.n = total, done
            bar.refresh()

        yield advance


def progress_bar(unit: str, **options: Any) -> Any:
    """A tqdm bar on standard error, shown only on a terminal."""
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # no background thread
    if sys.stderr.isatty() and 0 in os.get_terminal_size(sys.stderr.fileno()):
        options |= {"ncols": 80, "nrows": 24}  # tqdm draws nothing on a terminal of unknown size
    return tqdm(unit=unit, disable=None, leave=False, **options)
