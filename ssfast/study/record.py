"""A study's files: NAME.csv, NAME.png and NAME.pdf for people, and NAME.json to resume from."""

import contextlib
import hashlib
import importlib.util
import itertools
import json
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Self

from .. import __version__
from ..bulk.locks import locked
from ..core.checks import flag
from ..media.kinds import BadFileError, FilePath
from ..media.output import written_whole
from .rows import Row, csv_text, write_csv

FORMAT = 1
SUFFIXES = ".csv", ".png", ".pdf", ".json"

Settings = Mapping[str, object]  # all that a point's row depends on, other than which point it is
Point = tuple[object, ...]  # the values of the columns that tell one row from another


def _digest(settings: Settings, rows: list[Row]) -> str:
    """Hash a record, whatever its white space and encoding. The order of its keys counts."""
    return hashlib.sha256(json.dumps([settings, rows]).encode()).hexdigest()[:16]


def _saved_rows(path: Path, settings: Settings, definitions: Settings) -> list[Row]:
    try:
        saved = json.loads(path.read_bytes())
        is_whole = saved["digest"] == _digest(saved["settings"], saved["rows"])
    except (ValueError, KeyError, TypeError, RecursionError):
        is_whole = False
    if not is_whole:
        raise BadFileError(path, "is damaged or is not a study's record, so it cannot be resumed")
    changed = [name for name, value in settings.items() if saved["settings"].get(name) != value]
    if changed:
        raise ValueError(f"cannot resume {path}, which has other settings: {', '.join(changed)}")
    # A record with no definitions has only our own names for labels.
    for label in {row.get("method", row.get("search")) for row in saved["rows"]} & {*definitions}:
        if saved.get("definitions", {}).get(label, label) != definitions[label]:
            raise ValueError(f"cannot resume {path}, in which {label!r} is another detector")
    return list(saved["rows"])


class StudyFiles:
    """A study's finished points. They are saved only if a folder is given.

    It is used in a `with` statement, during which no other study of its kind can write there.
    """

    def __init__(
        self,
        name: str,
        out: FilePath | None,
        settings: Settings,
        definitions: Settings,
        point_columns: Sequence[str],
        points: Collection[Point],
        *,
        resume: bool,
    ) -> None:
        if flag("resume", resume) and out is None:
            raise ValueError("resume needs out, the folder of the run to go on with")
        self._name = name
        self._folder = None if out is None else Path(os.fsdecode(out))
        self._settings = {"format": FORMAT, **settings}
        self._definitions = definitions  # of the labels
        self._point_columns = point_columns
        self.total = len(points)
        with contextlib.ExitStack() as stack:
            if self._folder is not None:
                self._folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(locked(self._folder / f".{name}.lock", self._path(".csv")))
            earlier = self._earlier_rows() if resume else []
            self._lock = stack.pop_all()
        self.finished = {
            self._point_of(row): row for row in earlier if self._point_of(row) in points
        }
        self._may_overwrite = self._table_holds_only(list(self.finished.values()))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def _path(self, suffix: str) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._name}{suffix}"

    def _point_of(self, row: Row) -> Point:
        return tuple(row[column] for column in self._point_columns)

    def _earlier_rows(self) -> list[Row]:
        if self._path(".json").exists():
            return _saved_rows(self._path(".json"), self._settings, self._definitions)
        if self._path(".csv").exists():
            raise BadFileError(
                self._path(".csv"),
                f"cannot be resumed without {self._name}.json, which has its settings; "
                "a run without resume keeps it under another name",
            )
        return []

    def _table_holds_only(self, rows: list[Row]) -> bool:
        if not rows or not self._path(".csv").is_file():
            return False
        return self._path(".csv").read_bytes() == csv_text(rows).encode()

    def _set_earlier_files_aside(self) -> None:
        present = [suffix for suffix in SUFFIXES if self._path(suffix).is_file()]
        if not present:
            return
        number = next(
            number
            for number in itertools.count(1)
            if not any(os.path.lexists(self._path(f".{number}{suffix}")) for suffix in SUFFIXES)
        )
        for suffix in present:
            self._path(suffix).rename(self._path(f".{number}{suffix}"))
        kept = self._path(f".{number}{present[0]}")
        warnings.warn(f"the earlier results are kept as {kept}", stacklevel=5)

    def save(self, rows: list[Row]) -> None:
        """Save these rows, and the earlier run's points that are still to come."""
        if self._folder is None:
            return
        if not self._may_overwrite:
            self._set_earlier_files_aside()
            self._may_overwrite = True
        passed = set(map(self._point_of, rows))
        rows = rows + [row for point, row in self.finished.items() if point not in passed]
        saved = {
            "version": __version__,
            "settings": self._settings,
            "definitions": self._definitions,
            "rows": rows,
            "digest": _digest(self._settings, rows),
        }
        with written_whole(self._path(".json")) as temporary:
            temporary.write_text(json.dumps(saved, indent=1) + "\n")
        write_csv(self._path(".csv"), rows)

    def finish(self, rows: list[Row]) -> None:
        """Leave just these rows. Earlier points that the run has passed over are set aside."""
        if self.finished.keys() - set(map(self._point_of, rows)):
            self.finished = {}
            self._may_overwrite = False
            self.save(rows)

    def plot(self, rows: list[Row]) -> None:
        if rows and self._folder is not None and importlib.util.find_spec("matplotlib"):
            from . import plots

            figure = getattr(plots, self._name)(rows)
            for suffix in ".png", ".pdf":
                plots.save(figure, self._path(suffix))
