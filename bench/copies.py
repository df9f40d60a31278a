"""Robust keys as labels: making many copies, and what a label costs and cannot bear."""

import io
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import ssfast
from ssfast.bulk.copies import Job
from ssfast.checks import Floats
from ssfast.parallel import usable_cores

from .covers import covers_of
from .edits import IMAGE_EDITS, Rng, jpeg, scaled
from .labels import load_picture, picture_copies
from .report import Row, progress, report
from .settings import Settings
from .timing import paired_race

_ART_EDITS = {
    "JPEG 75": lambda image, rng: jpeg(image, 75),
    **{name: IMAGE_EDITS[name] for name in ("JPEG 50", "scale 0.5", "any rotation")},
    "crop, scale and JPEG 75": IMAGE_EDITS["crop 0.5 to 0.9, scale 0.7 to 1.3, JPEG 75"],
}


def _embed_one(key: ssfast.Key, job: Job) -> None:
    ssfast.embed_file(job[0], job[1], key, job[2])


def _loop(jobs: list[Job], key: ssfast.Key) -> None:
    with ProcessPoolExecutor(usable_cores()) as pool:
        list(pool.map(partial(_embed_one, key), jobs, chunksize=5))


def _batch(jobs: list[Job], key: ssfast.Key) -> None:
    for copy in ssfast.embed_files(jobs, key, overwrite=True):
        if copy.error:
            raise RuntimeError(copy.error)


def speed(settings: Settings) -> None:
    count, rows = 4 if settings.quick else 200, []
    with (
        tempfile.TemporaryDirectory() as scratch,
        covers_of("image", settings.covers, settings.quick) as covers,
        warnings.catch_warnings(action="ignore"),
    ):
        by_size = sorted(covers.paths, key=lambda path: np.prod(Image.open(path).size))
        small = next((path for path in by_size if Image.open(path).mode == "RGB"), by_size[0])
        for cover, suffix in (small, "png"), (small, "jpg"), (by_size[-1], "jpg"):
            jobs: list[Job] = [(cover, f"{scratch}/{n}.{suffix}", f"{n:04}") for n in range(count)]
            row: Row = {
                "copies": "{} of {} x {}, {}".format(count, *Image.open(cover).size, suffix)
            }
            for kind in "robust", "plain":
                key = ssfast.Key(bytes(32), robust=kind == "robust")
                _embed_one(key, jobs[0])  # the workers inherit its kernels
                calls = partial(_batch, jobs, key), partial(_loop, jobs, key)
                timed = paired_race(*calls, rounds=1 if settings.quick else 3)
                row[f"{kind}: seconds"] = timed.seconds
                row[f"{kind}: over the loop"] = 1 / timed.ratios[0]
            rows.append(row)
    report(
        settings.out, "copies", "embed_files against a loop over embed_file, on every core", rows
    )


def flat_art(seed: int) -> Image.Image:
    """A logo: a few shapes and a word, on white or on one colour."""
    rng = np.random.default_rng(seed)
    width, height = [(512, 512), (800, 600), (400, 300), (1200, 800)][seed % 4]
    background, *colours = map(tuple, rng.integers(20, 240, (6, 3)).tolist())
    image = Image.new("RGB", (2 * width, 2 * height), background if seed // 4 % 2 else "white")
    pen = ImageDraw.Draw(image)
    for number, colour in enumerate(colours):
        x, y, radius = rng.integers([0, 0, height // 8], [*image.size, height // 2]).tolist()
        shape = pen.ellipse if number % 2 else pen.rectangle
        shape((x - radius, y - radius, x + radius, y + radius), colour)
    pen.text((width // 3, height), "ACME Corp", (20, 20, 60), font_size=width // 4)
    return image.resize((width, height), Image.Resampling.LANCZOS)


def _png_size(image: Image.Image) -> int:
    image.save(file := io.BytesIO(), "PNG")
    return file.tell()


def _flat_row(strength: float, seeds: range) -> Row:
    growths, read = [], Counter[str]()
    for seed in seeds:
        rng, cover = np.random.default_rng(seed), flat_art(seed)
        key = ssfast.Key(rng.bytes(32), robust=True)
        marked = ssfast.embed_image(cover, key, rng.bytes(16), strength=strength)
        growths.append(_png_size(marked) / _png_size(cover))
        for name, edit in _ART_EDITS.items():
            read[name] += ssfast.extract_image(edit(marked, rng), key).found
    return {"strength": strength, "PNG grows by": float(np.median(growths)), **read}


def _losses(path: Path, rng: Rng) -> dict[str, bool]:
    """Whether any label is read, thoroughly, after each."""
    copies = picture_copies(load_picture(path), 16, rng)
    first, arrays = copies.marked[0], [np.asarray(image) for image in copies.marked]
    means = {n: Image.fromarray(np.mean(arrays[:n], 0).round().astype("u1")) for n in (2, 3)}
    edited = {
        **{f"the mean of {n} copies": image for n, image in means.items()},
        "the mean of 2 copies, JPEG 80": jpeg(means[2], 80),
        **{
            f"a thumbnail of {side} px, JPEG 80": jpeg(scaled(first, side / max(first.size)), 80)
            for side in (500, 400, 300, 200)
        },
    }
    return {
        name: ssfast.extract_image(image, copies.key, thorough=True).found
        for name, image in edited.items()
    }


def clicks(rate: int, rng: Rng) -> tuple[Floats, list[int]]:
    """Ten seconds of faint noise with four loud attacks a second, and the sample of each."""
    sound, length = rng.normal(0, 0.002, 10 * rate), rate // 20
    starts = (np.arange(1, 39) * rate // 4 + rng.integers(rate // 50, size=38)).tolist()
    for start in starts:
        sound[start:][:length] += rng.normal(0, 0.2, length) * np.exp(-np.linspace(0, 10, length))
    return sound, starts


def pre_echo_db(key: ssfast.Key, rate: int, rng: Rng) -> float:
    """The most by which a mark raises the level of the 2, 5 or 20 ms before an attack."""
    sound, starts = clicks(rate, rng)
    marked = ssfast.embed_audio(sound, rate, key, bytes(8))
    spans = (slice(start - rate * ms // 1000, start) for start in starts for ms in (2, 5, 20))
    return max(20 * np.log10(np.linalg.norm(marked[s]) / np.linalg.norm(sound[s])) for s in spans)


def limits(settings: Settings) -> None:
    rng, seeds = np.random.default_rng(settings.seed), range(1 if settings.quick else 32)
    rows = [_flat_row(strength, seeds) for strength in (1.0, 0.85, 0.7, 0.5)]
    report(settings.out, "flat_art", f"16 bytes in {len(seeds)} logos", rows)

    with covers_of("image", settings.covers, settings.quick) as covers:
        paths = covers.paths[:1] if settings.quick else covers.paths
        results = [_losses(path, rng) for path in progress(paths, "losses")]
    rows = [{"edit": name, "read": sum(result[name] for result in results)} for name in results[0]]
    report(settings.out, "label_losses", f"What erases 16 bytes in {covers.label}", rows)

    keys = {"robust": ssfast.Key(bytes(32), robust=True), "plain": ssfast.Key(bytes(32))}
    rows = [
        {"key": kind, "dB": max(pre_echo_db(key, rate, rng) for rate in (16_000, 44_100, 48_000))}
        for kind, key in keys.items()
    ]
    report(settings.out, "pre_echo", "The worst rise in level before an attack", rows)
