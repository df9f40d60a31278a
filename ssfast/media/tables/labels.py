"""Tell a table's labels from its numbers: titles, a header, and row names or row numbers."""

import re
import warnings
from typing import NamedTuple

from ..kinds import BadFileError, FilePath

STARTS_AS_VALUE = re.compile(r"[+-]?[.,]?\d|#?N/?A\b|#(VALUE|REF|DIV/0|NUM)!", re.A)
WHOLE = re.compile(r"[+-]?\d+")
_NUMBER = re.compile(r"[+-]?((\d++[.,]?\d*+|[.,]\d++)(e[+-]?\d++)?|nan|inf|infinity)", re.I | re.A)


class Row(NamedTuple):
    line: int
    cells: list[str]
    quoted: int = 0  # how many of its first cells were in quotes


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _is_label_row(row: Row, width: int) -> bool:
    filled = _filled(row.cells)
    values = sum(bool(is_number(cell) or STARTS_AS_VALUE.match(cell)) for cell in filled)
    # A row of data with a typing error, or one that is short, must be reported, not passed over.
    return (
        2 * values < width
        and not all(map(is_number, filled))
        and (len(filled) != width or not values)
    )


def _counts(cells: list[str], firsts: tuple[int, ...] = (0, 1)) -> bool:
    return any(
        cell == str(first) and all(c == str(first + i) for i, c in enumerate(cells))
        for first in firsts
        for cell in cells[:1]
    )


def _is_numeric_header(rows: list[Row]) -> bool:
    """Say whether the first row is marked as a header by more than its own values."""
    _, cells, quoted = rows[0]
    below = [row.cells[0] for row in rows[1:]]
    if len(rows) < 2 or not all(below):
        return False
    over_an_index = not cells[0] and (_counts(cells[1:]) or (len(below) > 1 and _counts(below)))
    alone_in_quotes = quoted == len(cells) > 1 and all(
        row.quoted <= 1 and "," not in "".join(row.cells) for row in rows[1:]
    )
    one_short = (
        len(_filled(cells)) + 1 == len(rows[1].cells) > 2 and _counts(cells) and _counts(below)
    )
    return over_an_index or one_short or (alone_in_quotes and all(map(WHOLE.fullmatch, cells)))


def _are_numbering(
    path: FilePath, cells: list[str], rest: set[str], what: str, advice: str
) -> bool:
    """Say whether cells are numbering and not data, with only the `rest` of the table to go by."""
    if not _counts(cells) or not rest:
        return False
    among_bits = "2" in cells and rest <= {"-1", "0", "1"}
    among_fractions = not any(map(WHOLE.fullmatch, rest))
    if len(cells) > 1 and (among_bits or among_fractions):
        warnings.warn(f"{path}: {what}", stacklevel=2)
        return True
    # A short count from 1 is likely enough by chance, and so is a 0 and a 1 among bits.
    unlikely = len(cells) > 3 or (
        cells[0] == "0" and (len(cells) > 1 or (among_fractions and len(rest) > 2))
    )
    if unlikely and not (len(cells) < 3 and rest <= {"0", "1"}):
        raise BadFileError(path, advice)
    return False


def _without_header(path: FilePath, rows: list[Row]) -> tuple[list[str], list[Row]]:
    width = sum(map(is_number, rows[-1].cells)) or 1
    first = next((i for i, row in enumerate(rows) if not _is_label_row(row, width)), len(rows))
    header = rows[first - 1].cells if first else []
    rows = rows[first:]
    if not rows:
        return header, rows
    line = rows[0].line
    cells = _filled(rows[0].cells)
    if _is_numeric_header(rows):
        return rows[0].cells, rows[1:]
    if len(_filled(header)) < len(cells) - 1 or not header:
        rest = {cell for row in rows[1:] for cell in _filled(row.cells)}
        advice = (
            f"line {line} counts {', '.join(cells[:3])}, ..., "
            "so it could be column numbers or data; "
            "save without a header (header=False in pandas), "
            "or write the data as 0.0, 1.0, ..."
        )
        if _are_numbering(path, cells, rest, f"line {line} is taken as column numbers", advice):
            return rows[0].cells, rows[1:]
    return header, rows


def without_labels(path: FilePath, rows: list[Row]) -> list[Row]:
    header, rows = _without_header(path, rows)
    if not rows or not all(len(row.cells) > 1 for row in rows):
        return rows
    if header and all(header) and len(rows[0].cells) == len(header) and not rows[0].cells[-1]:
        raise BadFileError(path, f"line {rows[0].line} has no value under {header[-1][:40]!r}")
    firsts = [row.cells[0] for row in rows]
    width = len(_filled(rows[0].cells))
    named = len(rows) > 1 and not any(map(STARTS_AS_VALUE.match, firsts))
    whole = all(map(WHOLE.fullmatch, firsts))
    # pandas leaves the header's cell over its index empty, and R leaves it out.
    unnamed = (
        len(_filled(header)) == width - 1 and (not header[0] or (_counts(firsts) and width > 2))
        if header
        else False
    )
    alone_in_quotes = all(row.quoted == 1 for row in rows) and not any(
        "," in cell for row in rows for cell in row.cells
    )
    rest = {cell for row in rows for cell in _filled(row.cells[1:])}
    advice = (
        f"the first column counts {', '.join(firsts[:3])}, ..., "
        "so it could be row numbers or data; "
        "save without them (index=False in pandas, row.names=FALSE in R), "
        "or write the data as 0.0, 1.0, ..."
    )
    if (
        named
        or (whole and (unnamed or alone_in_quotes))
        or _are_numbering(path, firsts, rest, "the first column is taken as row numbers", advice)
    ):
        return [Row(row.line, row.cells[1:]) for row in rows]
    return rows
