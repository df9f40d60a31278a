"""What `scan` finds where there is nothing."""

import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from PIL import Image, ImageOps

import ssfast
from fixtures.unmarked import UNMARKED, UNMARKED_SOUNDS, unmarked

from ..shared.report import Row, report
from ..shared.settings import Settings

USUAL_FILES, THOROUGH_FILES = 2050, 510  # a few are too small to judge, or cannot be read


def _false_finds(paths: list[Path], *, thorough: bool) -> Row:
    scans = ssfast.scan_files(paths, thorough=thorough)
    judged = [(Path(str(scan.path)).name, scan.found) for scan in scans if scan.score is not None]
    found = [name for name, is_found in judged if is_found]
    return {
        "Scan": "Thorough" if thorough else "Usual",
        "Files judged": len(judged),
        "False finds": len(found),
        "In": ", ".join(found),
    }


def real(settings: Settings) -> None:
    paths = settings.unmarked.paths.copy()
    random.Random(settings.seed).shuffle(paths)
    rows = [
        _false_finds(paths[:USUAL_FILES], thorough=False),
        _false_finds(paths[:THOROUGH_FILES], thorough=True),
    ]
    report(settings.out, "real_unmarked", f"False finds in {settings.unmarked.label}", rows)


def _unmarked_files(paths: list[Path], generated: int, folder: Path, seed: int) -> Iterator[Path]:
    for number, path in enumerate(paths):
        yield path
        image = Image.open(path)
        for quality in 30, 75, 95:
            image.save(name := folder / f"{number}_q{quality}.jpg", quality=quality)
            yield name
        for scale in 0.5, 0.8, 1.5:
            image.resize((int(image.width * scale), int(image.height * scale))).save(
                name := folder / f"{number}_{scale}.bmp"
            )
            yield name
    for number in range(generated):
        kind = list(UNMARKED)[number % len(UNMARKED)]
        picture = unmarked(kind, 10_000 * (seed + 1) + number)
        if number % 10 == 0:
            dark, light = np.random.default_rng([seed, number]).integers(128, size=(2, 3))
            picture = ImageOps.colorize(picture.convert("L"), tuple(dark), tuple(light + 128))
        picture.save(name := folder / f"{kind}_{number}.bmp")
        yield name
    for number in range(generated // 10):
        kind = list(UNMARKED_SOUNDS)[number % len(UNMARKED_SOUNDS)]
        sound = UNMARKED_SOUNDS[kind](np.random.default_rng([seed, number]))
        soundfile.write(name := folder / f"{kind}_{number}.wav", sound, 8000)
        yield name


def generated(settings: Settings) -> None:
    covers = settings.photographs.grey().paths
    count = 10 if settings.quick else 820
    with tempfile.TemporaryDirectory() as folder:
        files = list(_unmarked_files(covers, count, Path(folder), settings.seed))
        row = _false_finds(files + settings.clips.paths, thorough=False)
    report(settings.out, "false_finds", "False finds in generated and edited files", [row])
