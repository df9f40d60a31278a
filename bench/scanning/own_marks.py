"""`scan` on files that ssfast marked: what it finds, and how long it takes."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import ssfast
from fixtures.marks import PAYLOADS, mark
from fixtures.processes import python_cost
from fixtures.protocol import image_trial

from ..shared.report import Row, figure, progress, report
from ..shared.settings import Settings
from ..shared.timing import seconds

# A name, the distortion in dB, JPEG's quality, and the options of `mark`.
CASES: list[tuple[str, float, int | None, dict[str, Any]]] = [
    *((f"{level} dB", level, None, {}) for level in (9, 12, 15, 18, 22, 30)),
    *((f"24 dB, the first {share:.0%}", 24, None, {"share": share}) for share in (0.25, 0.7)),
    *((f"24 dB, {payload}", 24, None, {"payload": payload}) for payload in list(PAYLOADS)[1:]),
    *((f"30 dB, JPEG {quality}", 30, quality, {}) for quality in (95, 90, 75, 50)),
]


def _detection(
    paths: list[Path],
    case: tuple[str, float, int | None, dict[str, Any]],
    folder: Path,
    rng: np.random.Generator,
) -> Row:
    name, level, quality, options = case
    results = []
    for path in paths * 2:
        L, K = int(rng.choice([8, 12, 15])), int(rng.integers(4, 9))
        truth = mark(
            path,
            folder / "m.bmp",
            rng,
            (L, K),
            level,
            start=int(rng.choice([64 - L, 40, 28, 20])),
            **options,
        )
        if quality is not None:
            Image.open(truth.path).save(folder / "m.jpg", quality=quality)
            truth = truth._replace(path=folder / "m.jpg")
        scan = ssfast.scan_file(truth.path)
        readable = truth.errors_with_the_carriers() <= 0.1 * truth.B.size
        wrong = (truth.row_errors(scan.bits)[scan.quality >= 0.5] > 0.2 * truth.B.shape[1]).any()
        results.append(
            (truth.psnr, scan.found, readable, readable and truth.recovered(scan.bits), wrong)
        )
    psnr, *counts = np.sum(results, axis=0)
    columns = "Found", "Readable", "Of those, recovered", "Misled"
    return {"Mark": name, "PSNR, dB": float(psnr / len(results)), "Files": len(results)} | dict(
        zip(columns, map(int, counts), strict=True)
    )


def detection(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    covers = settings.photographs.grey()
    with tempfile.TemporaryDirectory() as folder:
        cases = progress(CASES[4:5] if settings.quick else CASES, "scan")
        rows = [_detection(covers.paths, case, Path(folder), rng) for case in cases]
        report(settings.out, "scan", f"Scanning {covers.label}, with K from 4 to 8", rows)


def speed(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    times = []
    recovered = []
    covers = settings.photographs.grey()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "m.png")
        for path in progress(covers.paths, "scan speed"):
            mark(path, out, rng, (8, 8), 24)
            ssfast.scan_file(out)
            trial = image_trial(ssfast.read_blocks(path, 63), 8 if settings.quick else 32, 24, rng)
            found: list[ssfast.BlindResult] = []
            calls = (
                partial(ssfast.scan_file, path),
                partial(ssfast.scan_file, out),
                lambda kept=found, Y=trial.Y: kept.append(ssfast.decode_blind(Y)),
            )
            times.append([seconds(call) for call in calls])
            allowed = 1.3 * trial.errors(ssfast.decode(trial.Y, trial.V).bits) + 30
            bits = found[0].bits
            recovered.append(
                bits.shape == trial.B.shape and trial.errors(bits, align=True) <= allowed
            )
        Image.open(covers.paths[0]).convert("RGB").resize(
            (816, 612) if settings.quick else (3264, 2448)
        ).save(Path(scratch, "large.bmp"))
        mark(Path(scratch, "large.bmp"), out, rng, (8, 4), 30)
        large = python_cost("-m", "ssfast", "scan", out)
    names = (
        "an unmarked cover",
        "a marked one, 8 x 8 at 24 dB",
        "decode_blind, 63 x 32 at 24 dB, K=None",
    )
    rows = [
        figure(f"Seconds for {name}: {summary.__name__}", summary(column))
        for name, column in zip(names, np.transpose(times), strict=True)
        for summary in (np.median, np.max)
    ]
    rows += [
        figure("The share of those that it recovers", float(np.mean(recovered))),
        figure("Seconds for the command on a marked 8-megapixel PNG", large.seconds),
        figure("Its peak MB", large.megabytes),
    ]
    report(settings.out, "scan_speed", "Scanning on one core", rows)
