"""Tables: Markdown on standard output, and CSV in the output folder."""

import contextlib
import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from ssfast.cli.terminal import printable
from ssfast.study import rows as study_rows

Row = study_rows.Row
T = TypeVar("T")

tqdm.monitor_interval = 0


def progress(items: Iterable[T], title: str) -> Iterable[T]:
    bar: Iterable[T] = tqdm(list(items), title, leave=False, mininterval=1.0, disable=None)
    return bar


def figure(name: str, value: float) -> Row:
    return {"Figure": name, "Measured": float(value)}


def medians(draws: list[Row]) -> Row:
    return {name: float(np.median([row[name] for row in draws])) for name in draws[0]}


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return "" if value is None else printable(value).replace("|", "\\|")


def markdown(rows: list[Row]) -> str:
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines: list[Iterable[object]] = [columns, *(map(row.get, columns) for row in rows)]
    heading, *body = (f"| {' | '.join(map(_cell, line))} |" for line in lines)
    return "\n".join([heading, "|" + "---|" * len(columns), *body])


def _inert(value: object) -> object:
    """A spreadsheet must not take a file's name for a formula."""
    if not isinstance(value, str):
        return value
    quote = "'" if value.startswith(("=", "+", "-", "@")) else ""
    return quote + printable(value)


def write_csv(path: Path, rows: list[Row]) -> None:
    inert = [{name: _inert(value) for name, value in row.items()} for row in rows]
    study_rows.write_csv(path, inert)


def _number_or_text(cell: str) -> float | str:
    with contextlib.suppress(ValueError):
        return float(cell)
    return cell


def read_csv(path: Path) -> list[Row]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        return [
            {name: _number_or_text(cell) for name, cell in row.items()}
            for row in csv.DictReader(file)
        ]


def report(out: Path, name: str, title: str, rows: list[Row]) -> None:
    write_csv(out / f"{name}.csv", rows)
    print(f"\n## {printable(title)}\n\n{markdown(rows)}", flush=True)
