"""Read a matrix from text, as MATLAB, NumPy, pandas, R and spreadsheets save it."""

import codecs
import os
import re

import numpy as np

from ...core.checks import Floats
from ..kinds import BadFileError, FilePath
from .labels import STARTS_AS_VALUE, WHOLE, Row, is_number, without_labels
from .octave import is_octave, read_octave

MAX_BYTES = 100_000_000

_FEWEST_PLAIN = 64  # values; in a smaller table, labels are harder to tell from data
# Comments other than Octave's, then a number and what follows it.
_PLAIN_START = re.compile(rb"((?:# (?!name:)[^\r\n]*\r?\n)*) *[+-]?\.?\d[\d.eE+-]* *([,;|]?)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_QUOTED = re.compile(r'"((?:[^"]|"")*+)"')
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: "", 0x200B: "", 0x1A: ""}


def decode_text(data: bytes) -> str:
    """Decode text, by its byte-order mark if there is one.

    A legacy code page matters only to labels.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if len(data) > 1 and 0 in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _row(number: int, line: str, delimiter: str) -> Row:
    """Split a line into its cells.

    The csv module is not used, because it refuses a long line at a limit that is global.
    """
    texts: list[str] = []

    def set_aside(quoted: re.Match[str]) -> str:
        texts.append(quoted[1])
        return "\1"

    line = _QUOTED.sub(set_aside, line.replace("\1", "?"))
    cells = line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    quoted = next((i for i, cell in enumerate(cells) if cell != "\1"), len(cells))
    if texts:
        waiting = iter(texts)
        cells = [
            re.sub("\1", lambda _: next(waiting), cell).strip() if "\1" in cell else cell
            for cell in cells
        ]
    return Row(number, cells or [""], quoted)


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that makes numbers of the most cells in the last lines,
    which are data.
    """

    def share_of_numbers(delimiter: str) -> float:
        cells = [
            cell for line in lines[-20:] for cell in _row(0, line[:10_000], delimiter).cells if cell
        ]
        present = any(delimiter in line.strip() for line in lines[-20:])
        return sum(map(is_number, cells)) / len(cells) if present and cells else 0.0

    # Commas come last among equals, because beside any other delimiter they are decimal commas.
    best = max(";\t| ,", key=share_of_numbers)
    return best if share_of_numbers(best) else " "


def _rows(text: str) -> tuple[list[Row], str]:
    numbered = [
        (number, line)
        for number, line in enumerate(text.translate(_TYPOGRAPHY).splitlines(), 1)
        if line.strip(' \t,;|"')
        and not (line.lstrip().startswith(("#", "%", "sep=")) and not STARTS_AS_VALUE.match(line))
    ]
    data = [line for _, line in numbered if re.search(r"\d", line)]
    delimiter = _delimiter(data)
    return [_row(number, line, delimiter) for number, line in numbered], delimiter


def _rectangle(path: FilePath, rows: list[Row]) -> list[list[str]]:
    """Return the cells, less the margins that are empty in every row."""
    filled = [[i for i, cell in enumerate(row.cells) if cell] or [0] for row in rows]
    left = min(places[0] for places in filled)
    right = filled[0][-1] + 1
    for row, places in zip(rows, filled, strict=True):
        for cell in row.cells[left : places[-1] + 1]:
            if not is_number(cell):
                what = f"{cell[:40]!r}, which is not a number" if cell else "an empty cell"
                raise BadFileError(path, f"line {row.line} has {what}")
        if places[-1] + 1 != right:
            raise BadFileError(
                path,
                f"line {row.line} has {places[-1] + 1 - left} values, "
                f"but line {rows[0].line} has {right - left}",
            )
    return [row.cells[left:right] for row in rows]


def _refuse_unclear_commas(path: FilePath, table: list[list[str]], delimiter: str) -> None:
    cells = [cell for row in table for cell in row]
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells):
        fault = f"{commas[0]!r} has a comma, but other numbers have a decimal point"
    elif commas and delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
        fault = f"the comma in {commas[0]!r} could mark decimals or thousands"
    elif (
        delimiter == ","
        and all(len(row) == 2 and WHOLE.fullmatch(row[0]) and row[1][0].isdigit() for row in table)
        and not any("." in cell for cell in cells)
        and not set(cells) <= {"-1", "0", "1"}
    ):
        fault = f"{','.join(table[0])!r} could be two numbers, or one with a decimal comma"
    else:
        return
    raise BadFileError(path, f"{fault}; save it with decimal points and no thousands separators")


def _plain_table(path: FilePath) -> Floats | None:
    """Read a table by NumPy, which is far quicker, if it holds only numbers and can be read in only
    one way.
    """
    with open(path, "rb") as file:
        head = file.read(1 << 16).removeprefix(codecs.BOM_UTF8)
    if not (plain := _PLAIN_START.match(head)):
        return None
    delimiter = plain[2].decode() or None
    try:
        table = np.loadtxt(
            path,
            delimiter=delimiter,
            comments=None,
            skiprows=plain[1].count(b"\n"),
            ndmin=2,
            encoding="utf-8-sig",
        )
    except ValueError:
        return None
    edges = table[0], table[:, 0]
    may_be_numbering = any(
        edge[0] in (0, 1) and (np.diff(edge) == 1).all() for edge in edges if len(edge) > 1
    )
    bits_alone = table.shape[1] == 2 and np.isin(table, (-1, 0, 1)).all()
    may_be_decimals = (
        delimiter == "," and table.shape[1] == 2 and b"." not in head and not bits_alone
    )
    return None if may_be_numbering or may_be_decimals or table.size < _FEWEST_PLAIN else table


def read_text_matrix(path: FilePath, name: str) -> Floats:
    """Read a matrix from a text file. `name` picks the variable in one of Octave's files."""
    if os.path.getsize(path) > MAX_BYTES:
        raise BadFileError(path, f"past the limit of {MAX_BYTES // 10**6} MB for text; use .npy")
    if (plain := _plain_table(path)) is not None:
        return plain
    with open(path, "rb") as file:
        text = decode_text(file.read())
    if is_octave(text):
        try:
            return read_octave(text, name)
        except ValueError as error:
            raise BadFileError(path, str(error)) from None
    rows, delimiter = _rows(text)
    if not rows or not (rows := without_labels(path, rows)):
        raise BadFileError(path, "holds no rows of numbers")
    table = _rectangle(path, rows)
    _refuse_unclear_commas(path, table, delimiter)
    return np.array([[float(cell.replace(",", ".")) for cell in row] for row in table])
