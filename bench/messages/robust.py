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
from fixtures.edits import IMAGE_EDITS, Rng, audio_edits, cropped, edited_audio, scaled

from ..shared.covers import pixel_count
from ..shared.report import Row, progress, report
from ..shared.settings import Settings
from ..shared.timing import race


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
        read = defaultdict(list)
        fidelities = []
        for cover in progress(paths * (1 if settings.quick else 3), f"{size} bytes"):
            key = ssfast.Key(rng.bytes(32), robust=True)
            message = rng.bytes(size)
            done = ssfast.embed_file(cover, out, key, message)
            fidelities.append(done.psnr_db or done.snr_db or 0.0)
            for edit, file in copies(out, rng):
                found = ssfast.extract_file(file, key).message
                if found not in (message, None):
                    raise RuntimeError(f"a wrong message from {cover} after {edit}")
                read[edit].append(found == message)
        for edit, results in read.items():
            rows[edit][f"{size} bytes"] = f"{sum(results)} of {len(results)}"
        rows["The least PSNR or SNR, dB"][f"{size} bytes"] = min(fidelities)
    return [{"Edit": edit, **row} for edit, row in rows.items()]


def images(settings: Settings) -> None:
    covers = settings.photographs
    with tempfile.TemporaryDirectory() as scratch:
        rows = _survival(covers.paths, Path(scratch, "marked.bmp"), settings)
        report(settings.out, "robust_image", f"Robust messages in {covers.label}", rows)


def audio(settings: Settings) -> None:
    if not shutil.which("ffmpeg"):
        print("\nRobust messages in audio: skipped, since the edits need ffmpeg")
        return
    covers = settings.clips
    with tempfile.TemporaryDirectory() as scratch:
        rows = _survival(covers.paths, Path(scratch, "marked.wav"), settings)
        report(settings.out, "robust_audio", f"Robust messages in {covers.label}", rows)


def _timed(name: str, path: Path, key: ssfast.Key) -> Row:
    read = partial(ssfast.extract_file, path, key)
    usual, thorough = race(read, partial(read, thorough=True), rounds=2)
    return {"File": name, "Seconds": usual, "Seconds, thorough": thorough}


def speed(settings: Settings) -> None:
    key = ssfast.Key(bytes(32), robust=True)
    rng = np.random.default_rng(settings.seed)
    rows = []
    covers = [
        (min(settings.photographs.paths, key=pixel_count), ".png"),
        (max(settings.large.paths, key=pixel_count), ".jpg"),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for cover, suffix in covers[: 1 if settings.quick else None]:
            marked = Path(scratch, f"marked{suffix}")
            edited = Path(scratch, f"edited{suffix}")
            ssfast.embed_file(cover, marked, key, bytes(16))
            with Image.open(marked) as image:
                scaled(cropped(image.rotate(7, Image.Resampling.BICUBIC), 0.9, rng), 1.1).save(
                    edited
                )
                size = f"{image.width} x {image.height}"
            files = {"unedited": marked, "turned and scaled": edited, "unmarked": cover}
            rows += [_timed(f"{size}, {name}", path, key) for name, path in files.items()]
    for clip in settings.clips.paths[: 1 if settings.quick else None]:
        rows.append(_timed(f"{soundfile.info(clip).duration:.0f} s of audio, unmarked", clip, key))
    report(settings.out, "robust_speed", "Reading with a robust key", rows)
