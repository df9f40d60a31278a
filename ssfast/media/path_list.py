"""Read a list of paths, one a line or separated by NUL, as it arrives."""

import codecs
import os
import re
import sys
from collections.abc import Iterator
from io import BufferedIOBase

from .kinds import sure_format

_NOT_A_LIST = re.compile(rb"\AP[1-6]\s+[#\d]|\A\xff|\0\0|[\1-\10]")
_LONGEST_LINE = 1 << 16


def _path(line: str) -> str:
    """Read one line of a list of paths.

    Quotes and spaces around a name are dropped, unless a file really has them.
    """
    bare = line.strip(" \t\xa0\ufeff\x1a").strip('"')
    return line if bare != line and os.path.lexists(line) else bare


def read_path_list(stream: BufferedIOBase) -> Iterator[str]:
    data = stream.read(2)
    data += stream.read1() if data and b"\n" not in data else b""
    wide = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # as Windows PowerShell writes it
    if sure_format(data) or (not wide and _NOT_A_LIST.search(data[:4096])):
        raise ValueError(
            "standard input holds a file's content, but only a list of paths is read from it"
        )
    encoding = "utf-16" if wide else sys.getfilesystemencoding()
    decoder = codecs.getincrementaldecoder(encoding)("replace" if wide else "surrogateescape")
    rest, separator = "", None
    while data:
        rest += decoder.decode(data)
        # A list with NULs, from `find -print0`, may have line breaks inside its names.
        separator = separator or ("\0" if "\0" in rest else None)
        *lines, rest = re.split(separator or "[\r\n]", rest)
        if len(rest) > _LONGEST_LINE:
            raise ValueError("standard input is not a list of paths")
        yield from filter(None, map(_path, lines))
        data = stream.read1()
    yield from filter(None, [_path(rest + decoder.decode(b"", final=True))])
