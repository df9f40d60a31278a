"""`scan_files`, and the files that the command saves for a find."""

from __future__ import annotations

import functools
import importlib.util
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import cast

from ..blind.fit.quality import TRUSTED
from ..core.checks import flag
from ..media.kinds import FilePath
from ..media.output import opened_whole
from ..media.tables.matrix import write_matrix
from ..scanning.find import MarkInView
from ..scanning.scan import ScanResult, scan
from .folders import OutputFolder
from .inputs import Input, Walk, guarded
from .journal import Record
from .ordered import Executor, ordered_map

RECORDED_TEXT = 1000  # characters


def _scan(source: Input, *, thorough: bool) -> ScanResult:
    return replace(scan(source.location, thorough=thorough).result, path=source.path)


def _failed(source: Input, error: str) -> ScanResult:
    return ScanResult(source.path, error=error)


def scan_files(
    paths: FilePath | Iterable[FilePath],
    *,
    thorough: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[ScanResult]:
    """Scan many files in parallel. Memory does not grow with their number.

    Parameters
    ----------
    paths, executor, workers
        As for `extract_files`.
    thorough : bool
        As for `scan_file`.

    Yields
    ------
    ScanResult
        One for each file, in order. A file that cannot be read has `error` set.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> [(scan.found, scan.error) for scan in ssfast.scan_files(["photo.png", "gone.png"])]
    [(False, None), (False, 'No such file or directory')]
    """
    work = functools.partial(_scan, thorough=flag("thorough", thorough))
    task = functools.partial(guarded, work, _failed)
    return ordered_map(task, Walk(paths), _failed, executor, workers)


def _record(scan: ScanResult, payload_kind: str | None = None) -> Record:
    return {
        "path": os.fspath(cast(FilePath, scan.path)),
        "found": scan.found,
        "start": scan.start,
        "L": scan.L,
        "K": len(scan.bits),
        "marked": round(float(scan.marked.mean()), 4) if scan.found else 0.0,
        "quality": scan.quality.round(3).tolist(),
        "expected_ber": scan.expected_ber,
        "error": scan.error,
        "doubtful": bool(scan.found and scan.quality.max() < TRUSTED),
        "channels": scan.channels,
        "origin": scan.origin,
        "size": scan.size,
        "other_channels": scan.other_channels,
        "payload_kind": payload_kind,
        "text": None if scan.text is None else scan.text[:RECORDED_TEXT],
        "doubtful_text": bool(scan.text is not None and scan.quality.min() < TRUSTED),
        "score": None if scan.score is None else round(scan.score, 4),
        "too_small": scan.score is None and scan.error is None,
    }


def _save(result: ScanResult, find: MarkInView, source: Input, stem: str) -> None:
    write_matrix(stem + ".carriers.npy", result.carriers, "V")
    write_matrix(stem + ".npy", result.bits, "B")
    write_matrix(stem + ".marked.npy", result.marked, "marked")
    with opened_whole(stem + ".bin") as file:
        file.write(result.payload)
    if importlib.util.find_spec("matplotlib"):
        from ..scanning.figure import draw

        name = ascii(os.path.basename(source.location))[1:-1]  # the font may lack other letters
        with warnings.catch_warnings(action="ignore"):
            draw(result, find, name, stem + ".scan.png")


def _scan_into(folder: OutputFolder | None, source: Input, *, thorough: bool) -> Record:
    result, find, payload_kind = scan(source.location, thorough=thorough)
    if folder is not None and find is not None:
        place = folder.place(source)
        place.make_folder()
        _save(result, find, source, place.stem)
    return _record(replace(result, path=source.path), payload_kind)


def _failed_record(source: Input, error: str) -> Record:
    return _record(_failed(source, error))


def scan_records(
    inputs: Iterable[Input],
    executor: Executor | None,
    workers: int | None,
    *,
    folder: OutputFolder | None,
    thorough: bool,
) -> Iterator[Record]:
    """Scan the files, and yield a record for each.

    The workers save what they find, so only a summary travels back.
    """
    work = functools.partial(_scan_into, folder, thorough=thorough)
    task = functools.partial(guarded, work, _failed_record)
    return ordered_map(task, inputs, _failed_record, executor, workers)
