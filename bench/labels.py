"""Robust keys as labels: tracing files that were cut up, joined or heavily edited."""

import io
import shutil
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from PIL import Image, ImageOps

import ssfast

from .covers import covers_of
from .edits import Rng
from .label_cases import (
    PICTURE_CASES,
    RETIMED_CASES,
    SOUND_CASES,
    Case,
    Copies,
    Edited,
    Medium,
    Sound,
)
from .report import Row, progress, report
from .settings import Settings

LONGEST_CLIP = 30  # seconds
LEAST_OVERLAP = 0.6  # of a place that is right with the true one, as a share of their union


class Trial(NamedTuple):
    read: bool  # every message
    placed: bool  # and each in its place
    seconds: float  # to read the saved file; for audio, over its duration


def load_picture(path: Path) -> Image.Image:
    with Image.open(path) as image:
        return Image.fromarray(np.asarray(ImageOps.exif_transpose(image).convert("RGB")))


def load_sound(path: Path) -> Sound:
    samples, rate = soundfile.read(path, always_2d=True)
    return Sound(samples[: LONGEST_CLIP * rate], rate)


def picture_copies(cover: Image.Image, size: int, rng: Rng) -> Copies[Image.Image]:
    key, messages = ssfast.Key(rng.bytes(32), robust=True), [rng.bytes(size) for _ in range(4)]
    return Copies(cover, key, messages, [ssfast.embed_image(cover, key, text) for text in messages])


def sound_copies(cover: Sound, size: int, rng: Rng) -> Copies[Sound]:
    key, messages = ssfast.Key(rng.bytes(32), robust=True), [rng.bytes(size) for _ in range(4)]
    marked = [Sound(ssfast.embed_audio(*cover, key, text), cover.rate) for text in messages]
    return Copies(cover, key, messages, marked)


def overlap(first: ssfast.Mark, second: ssfast.Mark) -> float:
    places = np.array([mark.box or mark.seconds for mark in (first, second)])
    starts, ends = np.split(places, 2, axis=1)
    shared = np.prod((ends.min(0) - starts.max(0)).clip(0))
    return float(shared / (np.prod(ends - starts, axis=1).sum() - shared))


def _saved(medium: Image.Image | Sound) -> io.BytesIO:
    file = io.BytesIO()
    if isinstance(medium, Sound):
        soundfile.write(file, medium.samples.clip(-1, 1), medium.rate, format="WAV")
    else:
        medium.save(file, "BMP")
    return file


def trial(edited: Edited[Medium], key: ssfast.Key, *, thorough: bool) -> Trial:
    """A wrong message ends the benchmark."""
    file, began = _saved(edited.medium), time.perf_counter()
    found = {m.message: m for m in ssfast.extract_file(file, key, thorough=thorough).marks}
    seconds = (time.perf_counter() - began) / getattr(edited.medium, "seconds", 1)
    if found.keys() - {mark.message for mark in edited.marks}:
        raise RuntimeError("a wrong message")
    read = len(found) == len(edited.marks)
    with_places = (mark for mark in edited.marks if mark.box or mark.seconds)
    placed = read and all(overlap(m, found[m.message]) >= LEAST_OVERLAP for m in with_places)
    return Trial(read, placed, seconds)


def _table(
    paths: list[Path],
    copies_of: Callable[[Path, int, Rng], Copies[Medium]],
    cases: dict[str, Case[Medium]],
    settings: Settings,
) -> list[Row]:
    rows: dict[str, Row] = {name: {"thorough": case.thorough} for name, case in cases.items()}
    rng, times = np.random.default_rng(settings.seed), defaultdict[str, list[float]](list)
    for size in (16,) if settings.quick else (4, 16, 32):
        trials = defaultdict(list)
        for path in progress(paths[:1] if settings.quick else 2 * paths, f"{size} bytes"):
            copies = copies_of(path, size, rng)
            for name, case in cases.items():
                try:
                    edited = case.make(copies, rng)
                except ValueError:  # a piece of the cover could not be marked
                    trials[name].append(Trial(read=False, placed=False, seconds=0.0))
                    continue
                if edited is not None:
                    trials[name].append(trial(edited, copies.key, thorough=case.thorough))
        for name, results in trials.items():
            read, placed, seconds = zip(*results, strict=True)
            rows[name][f"{size} bytes"] = f"{sum(read)} of {len(read)}"
            rows[name][f"{size} bytes, placed"] = sum(placed)
            times[name] += seconds
    for name, each in times.items():
        rows[name] |= {"median time": float(np.median(each)), "longest": max(each)}
    return [{"edit": name, **row} for name, row in rows.items()]


def pictures(settings: Settings) -> None:
    with covers_of("image", settings.covers, settings.quick) as covers:
        rows = _table(
            covers.paths,
            lambda path, *rest: picture_copies(load_picture(path), *rest),
            PICTURE_CASES,
            settings,
        )
    report(settings.out, "labels_image", f"Labels in {covers.label}; times in seconds", rows)


def sounds(settings: Settings) -> None:
    cases = SOUND_CASES | (RETIMED_CASES if shutil.which("ffmpeg") else {})
    with covers_of("audio", settings.audio, settings.quick) as covers:
        rows = _table(
            covers.paths, lambda path, *rest: sound_copies(load_sound(path), *rest), cases, settings
        )
    report(settings.out, "labels_audio", f"Labels in {covers.label}; times over real time", rows)
