"""A study's results: a row for each point."""

import csv
import io
from typing import Any

from ..media.kinds import FilePath
from ..media.output import written_whole

Row = dict[str, Any]  # a column's name, and its number or text


def csv_text(rows: list[Row]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def write_csv(path: FilePath, rows: list[Row]) -> None:
    with written_whole(path) as temporary:
        temporary.write_bytes(csv_text(rows).encode())
