"""A study's results: a row for each point."""

import csv
import io
from typing import Any

from ..media.kinds import FilePath
from ..media.output import written_whole

Row = dict[str, Any]  # a column's name, and its number or text


LABELS = "method", "search"  # the columns that hold the user's text
FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"


def _as_text(row: Row) -> Row:
    """Put a quote before a label that a spreadsheet would take for a formula."""
    labels = {name: str(row[name]) for name in LABELS if name in row}
    return row | {name: f"'{text}" for name, text in labels.items() if text[:1] in FORMULA_STARTS}


def csv_text(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(map(_as_text, rows))
    return text.getvalue()


def write_csv(path: FilePath, rows: list[Row]) -> None:
    with written_whole(path) as temporary:
        temporary.write_bytes(csv_text(rows).encode())
