"""What each option costs: estimating the noise, soft output, `thorough`, and blind recovery."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import ssfast
from fixtures.processes import python_cost
from fixtures.protocol import Trial, image_trial
from ssfast import reference
from ssfast.core.checks import Floats
from ssfast.detection.methods import METHODS

from ..accuracy import photographs
from ..accuracy.soft import CASES as SOFT_CASES
from ..shared.covers import Covers
from ..shared.problems import draw
from ..shared.report import Row, figure, progress, report
from ..shared.settings import Settings
from ..shared.timing import race


def estimate(settings: Settings) -> None:
    rows = []
    for L, K in (8, 8), (15, 12):
        for M in (1 << 10,) if settings.quick else (1 << 12, 1 << 16, 1 << 20):
            ratios = []
            for number in range(1 if settings.quick else 5):
                problem = draw(L, K, M, 0.01, settings.seed + number)
                default = partial(ssfast.decode, problem.Y, problem.V, workers=1)
                given, estimated = race(problem.decode, default)
                ratios.append(estimated / given)
            rows.append(
                {
                    "L x K": f"{L} x {K}",
                    "M": M,
                    "Time over that with the noise given": float(np.median(ratios)),
                }
            )
    report(settings.out, "estimate", "The default call's time, in white noise", rows)


def variances(settings: Settings) -> None:
    rows = []
    rng = np.random.default_rng(settings.seed)
    for L, K in (8, 8), (15, 12), (32, 24):
        Y, V, sigma = draw(L, K, 64 if settings.quick else 1 << 16, 0.01, settings.seed)
        each = sigma**2 * rng.uniform(0.5, 1.5, (Y.shape[1], 1, 1))
        for soft in False, True:
            row: Row = {"L x K": f"{L} x {K}", "`soft`": "Yes" if soft else "No"}
            for method in METHODS:
                decode = partial(ssfast.decode, Y, V, method=method, soft=soft, workers=1)
                calls = (partial(decode, noise_cov=noise) for noise in (each, sigma**2))
                with_each, with_one = race(*calls, rounds=1 if settings.quick else 5)
                row[method.upper()] = with_each / with_one
            rows.append(row)
    report(settings.out, "variances", "A variance for each block: time over that with one", rows)


def _soft_cost(trials: list[Trial], *, known: bool) -> tuple[float, float]:
    ratios = []
    for Y, V, _, Rz in trials:
        hard = partial(ssfast.decode, Y, V, noise_cov=Rz if known else None, workers=1)
        soft_seconds, seconds = race(partial(hard, soft=True), hard, rounds=3)
        ratios.append(soft_seconds / seconds)
    return float(np.median(ratios)), max(ratios)


def soft(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    covers = settings.photographs.grey()
    rows = []
    for L, K, D in progress(SOFT_CASES[:1] if settings.quick else SOFT_CASES, "soft speed"):
        trials = [image_trial(ssfast.read_blocks(path, L), K, D, rng) for path in covers.paths]
        row: Row = {"L x K, dB": f"{L} x {K}, {D}"}
        row["Noise given, median"], row["Given, worst"] = _soft_cost(trials, known=True)
        row["Noise estimated, median"], row["Estimated, worst"] = _soft_cost(trials, known=False)
        rows.append(row)
    report(settings.out, "soft_speed", f"Soft output's time over hard's, on {covers.label}", rows)


def _marked(cover: Path, side: int, level: int, out: Path) -> Floats:
    """The cover in grey, mirrored or cut to a square."""
    pixels = np.asarray(Image.open(cover).convert("L"))
    Image.fromarray(np.pad(pixels, (0, side), "symmetric")[:side, :side]).save(out)
    X = ssfast.read_blocks(out, 8)
    V = ssfast.make_carriers(8, 8, distortion_db=level)
    B = np.random.default_rng(0).choice([-1, 1], (8, X.shape[1]))
    ssfast.write_blocks(out, out, X + V @ B, overwrite=True)
    return V


def thorough(settings: Settings) -> None:
    rows = []
    rounds = 1 if settings.quick else 5
    covers = settings.photographs
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "marked.png")
        for level in 18, 24:
            ratios = []
            for cover in progress(covers.paths, "local speed"):
                decode = partial(
                    ssfast.decode_file, out, _marked(cover, 512, level, out), workers=1
                )
                default, thorough = race(decode, partial(decode, thorough=True), rounds=rounds)
                ratios.append(thorough / default)
            name = f"512 x 512 PNG, 8 x 8, {level} dB: time over the default's"
            rows += [
                figure(f"{name}, median", np.median(ratios)),
                figure("The same, worst", max(ratios)),
            ]
        for side in (256,) if settings.quick else (1024, 2832):
            np.save(carriers := Path(folder, "V.npy"), _marked(covers.paths[0], side, 20, out))
            decode = partial(ssfast.decode_file, out, carriers, thorough=True, workers=1)
            seconds = race(decode, rounds=1)[0]
            rows.append(figure(f"{side} x {side}, 20 dB: ms a megapixel", 1e9 * seconds / side**2))
        words = "decode", out, "--carriers", carriers, "--thorough", "-o", Path(folder, "B.npy")
        rows.append(
            figure("The same: the command's peak MB", python_cost("-m", "ssfast", *words).megabytes)
        )
    report(settings.out, "local_speed", f"The time of `thorough`, on {covers.label}", rows)


def _blind_speeds(
    covers: Covers, L: int, K: int, D: int, rng: np.random.Generator, rounds: int
) -> Row:
    times = []
    for path in covers.paths:
        Y = image_trial(ssfast.read_blocks(path, L), K, D, rng).Y
        calls = [
            partial(decode, Y, K, method=method, workers=1)
            for method in ("igls", "isic")
            for decode in (ssfast.decode_blind, reference.decode_blind)
        ]
        times.append(race(*calls, partial(ssfast.decode_blind, Y, K), rounds=rounds))
    igls, igls_twin, isic, isic_twin, isd = np.sum(times, axis=0).tolist()
    return {
        "L x K, dB": f"{L} x {K}, {D}",
        "M-IGLS, x its NumPy twin": igls_twin / igls,
        "M-ISIC, x its twin": isic_twin / isic,
        "The default, mean seconds": isd / len(times),
        "Worst seconds": max(row[-1] for row in times),
    }


def blind(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    covers = settings.photographs.grey()
    cases = progress(photographs.CASES[: 1 if settings.quick else 3], "blind speed")
    rows = [_blind_speeds(covers, *case, rng, 1 if settings.quick else 3) for case in cases]
    report(settings.out, "blind_speed", "Blind recovery of one image", rows)
