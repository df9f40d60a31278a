"""Read the (cover, out, message) rows of a jobs file, as spreadsheets save it."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from ..kinds import READABLE, BadFileError, FilePath, extension
from .text import MAX_BYTES, decode_text

COLUMNS = "cover", "out", "message"
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # rows, of which those above it are titles and notes
_BLANKS = " \t\xa0\ufeff\u200b"
_NOT_TEXT = re.compile("[\0\ufffd]")
_NOT_WESTERN = re.compile("[^\0-\x7f]{3}|[ÂÃ][\xa0-\xbf]")  # another script, or damaged UTF-8
_SHEET_SIGNATURES = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class JobRow(NamedTuple):
    line: int
    cover: str
    out: str
    message: str


class _Row(NamedTuple):
    line: int  # where it starts
    cells: list[str]


class _Header(NamedTuple):
    line: int  # 0 where there is none
    names: list[str]
    delimiter: str
    spaced: bool  # each delimiter is followed by spaces, as people type it


def _text(path: FilePath) -> str:
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise BadFileError(path, f"past the limit of {MAX_BYTES // 10**6} MB for text")
    if data.startswith(_SHEET_SIGNATURES):
        raise BadFileError(path, "a workbook or an archive; save the sheet as CSV UTF-8")
    text = decode_text(data).rstrip("\x1a")
    is_legacy = not text.isascii() and len(text) == len(data.rstrip(b"\x1a"))
    if _NOT_TEXT.search(text) or (is_legacy and _NOT_WESTERN.search(text)):
        raise BadFileError(path, "not text in an encoding that can be told; save it as CSV UTF-8")
    if is_legacy and (word := re.search(r"\w*[^\0-\x7f]\w*", text)):
        warnings.warn(
            f"{path}: not UTF-8, so it is read as Windows-1252, which gives {word[0]!r}; "
            "if that is wrong, save it as CSV UTF-8",
            stacklevel=2,
        )
    return text


def _rows(text: str, delimiter: str, *, spaced: bool, strict: bool) -> Iterator[_Row]:
    """Read the rows that are not blank. Raises csv.Error, with the line."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=spaced, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(cell.strip(_BLANKS) for cell in cells):
                yield _Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line} is not valid CSV ({error}); check its quotes") from None


def _names(row: _Row) -> list[str]:
    return [cell.strip(_BLANKS).strip('"').lower() for cell in row.cells]


def _is_media(cell: str) -> bool:
    return any(extension(cell.strip(_BLANKS)) in endings for endings in READABLE.values())


def _header(path: FilePath, text: str) -> _Header:
    """Find the header. Without one, the first row must be plainly a job, in the usual order."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter, spaced=False, strict=False)
        for number, row in zip(range(_HEADER_WITHIN), rows, strict=False):
            names = _names(row)
            if set(COLUMNS) <= set(names):
                if twice := [name for name in COLUMNS if names.count(name) > 1]:
                    raise BadFileError(path, f"line {row.line} has two columns named {twice[0]}")
                line = row.line
            elif number == 0 and len(names) == len(COLUMNS) and all(map(_is_media, names[:2])):
                line = 0
                names = list(COLUMNS)
            else:
                continue
            spaced = all(cell.startswith(" ") for cell in row.cells[1:] if cell)
            return _Header(line, names, delimiter, spaced)
    raise BadFileError(path, "needs a header with the columns cover, out and message")


def _job(path: FilePath, header: _Header, row: _Row) -> JobRow:
    width = max(place for place, name in enumerate(header.names, 1) if name)
    if any(cell.strip(_BLANKS) for cell in row.cells[width:]):
        raise BadFileError(
            path,
            f"line {row.line} has more cells than there are columns; "
            f"put quotes around a message that holds {header.delimiter!r}",
        )
    cells = dict(zip(header.names, row.cells, strict=False))
    for name in COLUMNS:
        if not cells.get(name, "").strip(_BLANKS):
            raise BadFileError(path, f"line {row.line} has no {name}")
    cover, out = (cells[name].strip(_BLANKS) for name in ("cover", "out"))
    return JobRow(row.line, cover, out, cells["message"])


def _looks_like_a_job(header: _Header, row: _Row) -> bool:
    """Say whether a row is a job, even one with a fault.

    A title or a note does not name a file and fill a second column.
    """
    cells = dict(zip(header.names, row.cells, strict=False))
    cover, out, message = (cells.get(name, "").strip(_BLANKS) for name in COLUMNS)
    if _is_media(cover):
        return bool(out or message)
    return _is_media(out) and bool(message)


def _refuse_jobs_above(path: FilePath, header: _Header, text: str) -> None:
    """Refuse jobs above the header, as a sheet has that was sorted along with it."""
    rows = _rows(text, header.delimiter, spaced=header.spaced, strict=False)
    above = itertools.takewhile(lambda row: row.line < header.line, rows)
    lines = [str(row.line) for row in above if _looks_like_a_job(header, row)]
    if lines:
        raise BadFileError(
            path,
            f"has jobs above its header, on line{'s' if len(lines) > 1 else ''} "
            f"{', '.join(lines)}; move the header (line {header.line}) to the top",
        )


def read_jobs(path: FilePath) -> list[JobRow]:
    """Read a file of jobs.

    Columns go by name, and others are passed over. A message is kept exactly as it was typed.
    """
    text = _text(path)
    try:
        header = _header(path, text)
        _refuse_jobs_above(path, header, text)
        rows = _rows(text, header.delimiter, spaced=header.spaced, strict=True)
        jobs = [
            _job(path, header, row)
            for row in rows
            if row.line > header.line and _names(row) != header.names
        ]
    except csv.Error as error:
        raise BadFileError(path, str(error)) from None
    if not jobs:
        raise BadFileError(path, "holds no jobs")
    return jobs
