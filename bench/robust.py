"""Robust keys: what their messages survive, and how fast they are read."""

import io
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from PIL import Image, ImageOps

import ssfast

from .covers import covers_of
from .edits import IMAGE_EDITS, Rng, audio_edits, cropped, edited_audio, scaled
from .report import Row, progress, report
from .settings import Settings
from .timing import race, seconds


class Copy(NamedTuple):
    edit: str
    file: Path | io.BytesIO


def _image_copies(marked: Path, rng: Rng) -> Iterator[Copy]:
    with Image.open(marked) as file:
        image = ImageOps.exif_transpose(file)
    for name, edit in IMAGE_EDITS.items():
        edit(image, rng).save(copy := io.BytesIO(), "BMP")
        yield Copy(name, copy)


def _audio_copies(marked: Path, rng: Rng) -> Iterator[Copy]:
    recipes = audio_edits(soundfile.info(marked).duration, rng)
    return map(Copy._make, edited_audio(marked, recipes).items())


def _survival(paths: list[Path], out: Path, settings: Settings) -> list[Row]:
    """The share of messages that came back. A wrong one ends the benchmark."""
    copies = _audio_copies if out.suffix == ".wav" else _image_copies
    rows: dict[str, Row] = defaultdict(dict)
    rng = np.random.default_rng(settings.seed)
    for size in (16,) if settings.quick else (16, 32):
        read, fidelities = defaultdict(list), []
        for cover in progress(paths * (1 if settings.quick else 5), f"{size} bytes"):
            key, message = ssfast.Key(rng.bytes(32), robust=True), rng.bytes(size)
            done = ssfast.embed_file(cover, out, key, message)
            fidelities.append(done.psnr_db or done.snr_db or 0.0)
            for edit, file in copies(out, rng):
                found = ssfast.extract_file(file, key).message
                if found not in (message, None):
                    raise RuntimeError(f"a wrong message from {cover} after {edit}")
                read[edit].append(found == message)
        for edit, results in read.items():
            rows[edit][f"{size} bytes"] = f"{sum(results)} of {len(results)}"
        rows["least dB"][f"{size} bytes"] = min(fidelities)
    return [{"edit": edit, **row} for edit, row in rows.items()]


def images(settings: Settings) -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        covers_of("image", settings.covers, settings.quick) as covers,
    ):
        rows = _survival(covers.paths, Path(scratch, "marked.bmp"), settings)
        report(settings.out, "robust_image", f"Robust messages in {covers.label}", rows)


def audio(settings: Settings) -> None:
    if not shutil.which("ffmpeg"):
        print("\nRobust messages in audio: skipped, since the edits need ffmpeg")
        return
    with (
        tempfile.TemporaryDirectory() as scratch,
        covers_of("audio", settings.audio, settings.quick) as covers,
    ):
        rows = _survival(covers.paths, Path(scratch, "marked.wav"), settings)
        report(settings.out, "robust_audio", f"Robust messages in {covers.label}", rows)


def _timed(name: str, path: Path, key: ssfast.Key) -> Row:
    plain = partial(ssfast.extract_file, path, ssfast.Key(bytes(32)))
    ours, theirs = race(partial(ssfast.extract_file, path, key), plain)
    thorough = seconds(partial(ssfast.extract_file, path, key, thorough=True))
    ratio = {"x a plain key that finds nothing": ours / theirs}
    return {"file": name, "seconds": ours, **ratio, "seconds, thorough": thorough}


def speed(settings: Settings) -> None:
    key, rng, rows = ssfast.Key(bytes(32), robust=True), np.random.default_rng(settings.seed), []
    with (
        tempfile.TemporaryDirectory() as scratch,
        covers_of("image", settings.covers, settings.quick) as covers,
        covers_of("audio", settings.audio, settings.quick) as clips,
    ):
        by_size = sorted(covers.paths, key=lambda path: np.prod(Image.open(path).size))
        for cover, suffix in (by_size[0], ".png"), (by_size[-1], ".jpg"):
            marked, edited = Path(scratch, f"marked{suffix}"), Path(scratch, f"edited{suffix}")
            ssfast.embed_file(cover, marked, key, bytes(16))
            with Image.open(marked) as image:
                scaled(cropped(image.rotate(7, Image.Resampling.BICUBIC), 0.9, rng), 1.1).save(
                    edited
                )
                size = f"{image.width} x {image.height}"
            files = {"unedited": marked, "turned and scaled": edited, "unmarked": cover}
            rows += [_timed(f"{size}, {name}", path, key) for name, path in files.items()]
        for clip in clips.paths:
            row = _timed(f"{clip.name}, unmarked", clip, key)
            duration = soundfile.info(clip).duration
            rates = {"x real time": "seconds", "x real time, thorough": "seconds, thorough"}
            rows.append(row | {name: duration / row[time] for name, time in rates.items()})
    report(settings.out, "robust_speed", "Reading with a robust key", rows)
