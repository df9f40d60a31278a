"""Making many labelled copies of one cover."""

import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from PIL import Image

import ssfast
from ssfast.bulk.copies import Job
from ssfast.core.parallel import usable_cores

from ..shared.covers import is_colour, pixel_count
from ..shared.report import Row, report
from ..shared.settings import Settings
from ..shared.timing import paired_race


def _embed_one(key: ssfast.Key, job: Job) -> None:
    ssfast.embed_file(job[0], job[1], key, job[2])


def _loop(jobs: list[Job], key: ssfast.Key) -> None:
    with ProcessPoolExecutor(usable_cores()) as pool:
        list(pool.map(partial(_embed_one, key), jobs, chunksize=5))


def _batch(jobs: list[Job], key: ssfast.Key) -> None:
    for copy in ssfast.embed_files(jobs, key, overwrite=True):
        if copy.error:
            raise RuntimeError(copy.error)


def _copies_row(cover: Path, suffix: str, count: int, rounds: int) -> Row:
    with Image.open(cover) as image:
        row: Row = {"Copies": f"{count} of {image.width} x {image.height}, {suffix.upper()}"}
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        jobs: list[Job] = [(cover, f"{scratch}/{n}.{suffix}", f"{n:04}") for n in range(count)]
        for kind in "Robust", "Plain":
            key = ssfast.Key(bytes(32), robust=kind == "Robust")
            _embed_one(key, jobs[0])  # the workers inherit its kernels
            calls = partial(_batch, jobs, key), partial(_loop, jobs, key)
            timed = paired_race(*calls, rounds=rounds)
            row[f"{kind} key, seconds"] = timed.seconds
            row[f"{kind}, over the loop's"] = 1 / timed.ratios[0]
    return row


def speed(settings: Settings) -> None:
    by_size = sorted(settings.photographs.paths, key=pixel_count)
    small = next(filter(is_colour, by_size), by_size[0])
    large = max(settings.large.paths, key=pixel_count)
    if settings.quick:
        rows = [_copies_row(small, "jpeg", 4, rounds=1)]
    else:
        cases = (small, "png", 100), (small, "jpeg", 100), (large, "jpeg", 20)
        rows = [_copies_row(*case, rounds=3) for case in cases]
    report(settings.out, "copies", "embed_files against a loop over embed_file", rows)
