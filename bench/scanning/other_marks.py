"""`scan` on marks that another embedder made: what it finds, and the text that it reads."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ssfast
from fixtures.other_marks import (
    CB,
    Recipe,
    Rng,
    Truth,
    held_bits,
    mark_picture,
    mark_sound,
    prose,
    rows_of,
    text_bits,
)
from fixtures.scoring import errors_with_the_carriers, recovered
from ssfast.bulk.ordered import ordered_map

from ..shared.covers import is_colour
from ..shared.report import Row, progress, report
from ..shared.settings import Settings

READABLE, CLEAN = 0.05, 0.003  # BERs of the true carriers, up to which a mark or a text counts


class Case(NamedTuple):
    name: str
    vary: Callable[[Recipe, Rng], Recipe]
    medium: str = "grey"  # or "colour" or "audio"
    thorough: bool = False


def _in_channel(recipe: Recipe, rng: Rng, count: int) -> Recipe:
    unit = tuple(np.eye(count)[rng.integers(count)])
    return recipe._replace(direction=unit, weights=unit)


def _cropped(recipe: Recipe, rng: Rng, axes: int) -> Recipe:
    return recipe._replace(
        cut=tuple(rng.permutation([rng.integers(1, 8), rng.integers(1, 8) * (axes - 1)]))
    )


CASES = [
    Case("Random bits", lambda r, _: r),
    Case("Text", lambda r, _: r._replace(payload=text_bits)),
    Case("Text on 1 or 2 carriers", lambda r, _: r._replace(payload=text_bits, K=1 + r.K % 2)),
    Case("Bits held for 2 to 8 blocks", lambda r, _: r._replace(payload=held_bits)),
    Case("The first 250 blocks", lambda r, _: r._replace(blocks=250)),
    Case(
        "Text in the first 300 to 900",
        lambda r, rng: r._replace(payload=text_bits, blocks=int(rng.integers(300, 900))),
    ),
    Case("One colour", lambda r, rng: _in_channel(r, rng, 3), "colour"),
    Case("Cb", lambda r, _: r._replace(direction=(0, -0.344, 1.772), weights=CB), "colour"),
    Case("Cropped along one axis", lambda r, rng: _cropped(r, rng, 1)),
    Case("Cropped along both", lambda r, rng: _cropped(r, rng, 2)),
    Case("Gain in proportion to texture", lambda r, _: r._replace(gain=lambda s: s + 1)),
    Case("Gain as its root", lambda r, _: r._replace(gain=lambda s: np.sqrt(s + 0.5))),
    Case(
        "Gain in proportion, within limits",
        lambda r, _: r._replace(gain=lambda s: (s / s.mean()).clip(0.3, 3)),
    ),
    Case("Audio, one channel", lambda r, rng: _in_channel(r, rng, 2), "audio"),
    Case(
        "Audio, the difference",
        lambda r, _: r._replace(direction=(0.5, -0.5), weights=(1, -1)),
        "audio",
    ),
    Case("Audio, trimmed", lambda r, rng: r._replace(cut=(int(rng.integers(1, 5000)),)), "audio"),
    Case(
        "Blocks of 4, thorough",
        lambda r, _: r._replace(
            size=4, L=8, start=8, K=min(r.K, 4), distortion_db=r.distortion_db - 3
        ),
        thorough=True,
    ),
    Case(
        "Blocks of 16, thorough", lambda r, _: r._replace(size=16, start=4 * r.start), thorough=True
    ),
    Case(
        "Frames of 128 or 256, thorough",
        lambda r, rng: r._replace(size=int(rng.choice([128, 256])), start=2 * r.start),
        "audio",
        True,
    ),
]


def drawn(rng: Rng) -> Recipe:
    L = int(rng.choice([8, 12, 15, 20]))
    start = int(rng.choice([64 - L, 40, 28, 20]))
    return Recipe(int(rng.integers(1, 9)), L, start, float(rng.choice([20, 24, 28])))


class Job(NamedTuple):
    case: int
    cover: Path
    seed: tuple[int, ...]


def lost(job: object, reason: str) -> Row:
    raise RuntimeError(reason)


def _results(
    task: Callable[[Job], Row], case: int, covers: list[Path], files: int, seed: int
) -> list[Row]:
    """Of the files that count."""
    jobs = [Job(case, covers[n % len(covers)], (seed, case, n)) for n in range(files)]
    return [row for row in ordered_map(task, jobs, lost, None, None) if row]


def marked_file(job: Job, folder: Path) -> tuple[Path, Recipe, Truth]:
    case = CASES[job.case]
    rng = np.random.default_rng(job.seed)
    recipe = case.vary(drawn(rng), rng)
    audio = case.medium == "audio"
    out = folder / ("marked.wav" if audio else "marked.bmp")
    return out, recipe, (mark_sound if audio else mark_picture)(job.cover, out, recipe, rng)


def trial(job: Job) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path, _, truth = marked_file(job, Path(folder))
        if errors_with_the_carriers(truth) > READABLE * truth.B.size:
            return {}
        scan = ssfast.scan_file(path, thorough=CASES[job.case].thorough)
    return {"Found": scan.found, "Recovered": recovered(scan, truth)}


def detection(settings: Settings) -> None:
    rows = []
    files = 1 if settings.quick else 30
    images = settings.photographs
    clips = settings.clips
    colour = list(filter(is_colour, images.paths)) or images.paths
    cases = list(enumerate(CASES))
    covers = {"grey": images.paths, "colour": colour, "audio": clips.paths}
    for number, case in progress(cases[::7] if settings.quick else cases, "others' marks"):
        results = _results(trial, number, covers[case.medium], files, settings.seed)
        counts = {name: sum(row[name] for row in results) for name in ("Found", "Recovered")}
        rows.append({"Mark": case.name, "Readable": len(results)} | counts)
    report(settings.out, "scan_others", f"Others' marks on {images.label} and {clips.label}", rows)


LAYOUTS = "block by block", "the same, with accents", "the same, 150 bytes", "carrier by carrier"


def text_trial(job: Job) -> Row:
    rng = np.random.default_rng(job.seed)
    layout = LAYOUTS[job.case]
    data = prose(rng, 1 << 16, accented="accents" in layout)
    recipe = drawn(rng)._replace(
        distortion_db=30,
        payload=lambda _, K, M: rows_of(data, K, M, by_carrier="carrier" in layout),
    )
    if "150" in layout:
        recipe = recipe._replace(blocks=max(1200 // recipe.K, 250))
    with tempfile.TemporaryDirectory() as folder:
        truth = mark_picture(job.cover, path := Path(folder, "marked.bmp"), recipe, rng)
        if errors_with_the_carriers(truth) >= CLEAN * truth.B.size:
            return {}
        scan = ssfast.scan_file(path)
    size = truth.B.size // 8
    right = sum(ours == true for ours, true in zip(scan.payload, data[:size], strict=False))
    return {"Called text": scan.text is not None, "95% of the bytes right": right >= 0.95 * size}


def text(settings: Settings) -> None:
    rows = []
    files = 1 if settings.quick else 45
    covers = settings.photographs
    for number, layout in progress(enumerate(LAYOUTS), "text"):
        results = _results(text_trial, number, covers.paths, files, settings.seed)
        counts = {
            name: sum(row[name] for row in results)
            for name in ("Called text", "95% of the bytes right")
        }
        rows.append({"Layout": layout.capitalize(), "Files": len(results), **counts})
    report(settings.out, "scan_text", f"Reading text from {covers.label}", rows)
