"""Read a matrix from text, as MATLAB, NumPy, pandas, R and spreadsheets save it."""

import codecs
import csv
import os
import re
import warnings
from typing import NamedTuple

import numpy as np

from ..checks import Floats
from .kinds import BadFileError, FilePath

MAX_BYTES = 100_000_000

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_STARTS_AS_VALUE = re.compile(r"[+-]?[.,]?\d|#?N/?A\b|#(VALUE|REF|DIV/0|NUM)!", re.A)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_WHOLE = re.compile(r"[+-]?\d+")
_TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: "", 0x200B: "", 0x1A: ""}


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode_text(data: bytes) -> str:
    """By the byte-order mark if there is one. A legacy code page matters only to labels."""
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


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _delimiter(lines: list[str]) -> str:
    """The one that makes numbers of the most cells in the last lines, which are data."""

    def share_of_numbers(delimiter: str) -> float:
        cells = [cell for line in lines[-20:] for cell in _split(line, delimiter) if cell]
        present = any(delimiter in line.strip() for line in lines[-20:])
        return sum(map(_is_number, cells)) / len(cells) if present and cells else 0.0

    # Commas come last among equals, because beside any other delimiter they are decimal commas.
    best = max(";\t| ,", key=share_of_numbers)
    return best if share_of_numbers(best) else " "


def _rows(text: str) -> tuple[list[Row], str]:
    numbered = [
        (number, line)
        for number, line in enumerate(text.translate(_TYPOGRAPHY).splitlines(), 1)
        if line.strip(' \t,;|"')
        and not (line.lstrip().startswith(("#", "%", "sep=")) and not _STARTS_AS_VALUE.match(line))
    ]
    data = [line for _, line in numbered if re.search(r"\d", line)]
    delimiter = _delimiter(data)
    return [Row(number, _split(line, delimiter)) for number, line in numbered], delimiter


def _is_label_row(row: Row, width: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    values = sum(bool(_is_number(cell) or _STARTS_AS_VALUE.match(cell)) for cell in filled)
    # A row of data with one typing error must be reported, not passed over as a header.
    return 2 * values < width and (len(filled) != width or not values)


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _without_labels(path: FilePath, rows: list[Row]) -> list[Row]:
    """Drop titles, the header, and the first column if it names or numbers the rows."""
    width = sum(map(_is_number, rows[-1].cells)) or 1
    header: list[str] = []
    while rows and _is_label_row(rows[0], width):
        header, rows = rows[0].cells, rows[1:]
    if len(rows) > 1 and not rows[0].cells[0] and rows[1].cells[0] and _counts(rows[0].cells[1:]):
        header, rows = rows[0].cells, rows[1:]  # pandas, with its index
    elif len(rows) > 1 and len(rows[0].cells) > 1 and _counts(rows[0].cells):
        rest = {cell for row in rows[1:] for cell in row.cells}
        above_bits = "2" in rows[0].cells and rest <= {"-1", "0", "1"}
        if above_bits or not any(map(_WHOLE.fullmatch, rest)):
            warnings.warn(f"{path}: line {rows[0].line} is taken as column numbers", stacklevel=2)
            rows = rows[1:]  # pandas, without
    if (
        header
        and all(header)
        and rows
        and len(rows[0].cells) == len(header)
        and not rows[0].cells[-1]
    ):
        raise BadFileError(path, f"line {rows[0].line} has no value under {header[-1][:40]!r}")
    firsts = [row.cells[0] for row in rows]
    named = len(rows) > 1 and not any(map(_STARTS_AS_VALUE.match, firsts))
    numbered = header[:1] == [""] and _counts(firsts)
    if (named or numbered) and all(len(row.cells) > 1 for row in rows):
        return [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _rectangle(path: FilePath, rows: list[Row]) -> list[list[str]]:
    """The cells, less the margins that are empty in every row."""
    filled = [[i for i, cell in enumerate(row.cells) if cell] or [0] for row in rows]
    left, right = min(places[0] for places in filled), filled[0][-1] + 1
    for row, places in zip(rows, filled, strict=True):
        for cell in row.cells[left : places[-1] + 1]:
            if not _is_number(cell):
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
        and all(len(row) == 2 and _WHOLE.fullmatch(row[0]) and row[1][0].isdigit() for row in table)
        and not any("." in cell for cell in cells)
        and not set(cells) <= {"-1", "0", "1"}
    ):
        fault = f"{','.join(table[0])!r} could be two numbers, or one with a decimal comma"
    else:
        return
    raise BadFileError(path, f"{fault}; save it with decimal points and no thousands separators")


def read_text_matrix(path: FilePath) -> Floats:
    if os.path.getsize(path) > MAX_BYTES:
        raise BadFileError(path, f"past the limit of {MAX_BYTES // 10**6} MB for text; use .npy")
    with open(path, "rb") as file:
        text = decode_text(file.read())
    try:
        rows, delimiter = _rows(text)
    except csv.Error as error:
        raise BadFileError(path, f"not a table of numbers ({error})") from error
    if not rows or not (rows := _without_labels(path, rows)):
        raise BadFileError(path, "holds no rows of numbers")
    table = _rectangle(path, rows)
    _refuse_unclear_commas(path, table, delimiter)
    return np.array([[float(cell.replace(",", ".")) for cell in row] for row in table])
