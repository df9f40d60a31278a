"""Robust keys as labels: tracing files that were cut up, joined or heavily edited."""

import shutil
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

from fixtures.edits import Rng
from fixtures.label_cases import (
    PICTURE_CASES,
    RETIMED_CASES,
    SOUND_CASES,
    Case,
    Copies,
    Medium,
    Sound,
)
from fixtures.labels import Trial, load_picture, load_sound, picture_copies, sound_copies, trial

from ..shared.report import Row, progress, report
from ..shared.settings import Settings


def _table(
    paths: list[Path],
    copies_of: Callable[[Path, int, Rng], Copies[Medium]],
    cases: dict[str, Case[Medium]],
    settings: Settings,
) -> list[Row]:
    rows: dict[str, Row] = {
        name: {"Reading": "Thorough" if case.thorough else "Usual"} for name, case in cases.items()
    }
    rng = np.random.default_rng(settings.seed)
    for size in (16,) if settings.quick else (4, 16, 32):
        trials = defaultdict(list)
        for path in progress(paths[:1] if settings.quick else paths, f"{size} bytes"):
            copies = copies_of(path, size, rng)
            for name, case in cases.items():
                try:
                    edited = case.make(copies, rng)
                except ValueError:  # a piece of the cover could not be marked
                    trials[name].append(Trial(read=False, placed=False))
                    continue
                if edited is not None:
                    trials[name].append(trial(edited, copies.key, thorough=case.thorough))
        for name, results in trials.items():
            read = sum(result.read for result in results)
            misplaced = read - sum(result.placed for result in results)
            remark = f", {misplaced} misplaced" if misplaced else ""
            rows[name][f"{size} bytes"] = f"{read} of {len(results)}{remark}"
    return [{"Edit": name, **row} for name, row in rows.items()]


def pictures(settings: Settings) -> None:
    def copies_of(path: Path, size: int, rng: Rng) -> Copies[Image.Image]:
        return picture_copies(load_picture(path), size, rng)

    rows = _table(settings.large.paths, copies_of, PICTURE_CASES, settings)
    report(settings.out, "labels_image", f"Labels in {settings.large.label}", rows)


def sounds(settings: Settings) -> None:
    def copies_of(path: Path, size: int, rng: Rng) -> Copies[Sound]:
        return sound_copies(load_sound(path), size, rng)

    cases = SOUND_CASES | (RETIMED_CASES if shutil.which("ffmpeg") else {})
    rows = _table(2 * settings.clips.paths, copies_of, cases, settings)
    report(settings.out, "labels_audio", f"Labels in {settings.clips.label}", rows)
