"""Errors on real covers: the noise estimate, blind recovery, and where blind recovery stops."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import ssfast
from fixtures.protocol import Trial, image_trial

from ..shared.covers import Covers
from ..shared.report import Row, progress, report
from ..shared.settings import Settings

CASES = [(8, 8, 24), (12, 10, 24), (15, 12, 24), (8, 8, 30)]
# (what it is, zig-zag start, distortion in dB, whether it goes through 8-bit pixels), all 8 x 8
LIMITS = [
    ("Top", None, 18, False),
    ("Top", None, 12, False),
    ("Top", None, 6, False),
    ("Middle", 20, 30, False),
    ("Middle", 20, 24, False),
    ("Low", 1, 38, False),
    ("Low", 1, 30, False),
    ("Low", 1, 24, False),
    ("Top, 8-bit pixels", None, 30, True),
    ("Top, 8-bit pixels", None, 18, True),
    ("Top, 8-bit pixels", None, 6, True),
]


def _errors(trial: Trial) -> dict[str, int]:
    Y, V, _, Rz = trial
    return {
        "SD, true Rz": trial.errors(ssfast.decode(Y, V, noise_cov=Rz).bits),
        "SD, the default": trial.errors(ssfast.decode(Y, V).bits),
        "SMI-MMSE": trial.errors(ssfast.decode(Y, V, method="mmse").bits),
        "ISD, blind": trial.errors(ssfast.decode_blind(Y, V.shape[1]).bits, align=True),
    }


def _case(covers: Covers, L: int, K: int, D: int, draws: int, rng: np.random.Generator) -> Row:
    totals: Counter[str] = Counter()
    for path in covers.paths:
        X = ssfast.read_blocks(path, L)
        for _ in range(draws):
            totals.update(_errors(image_trial(X, K, D, rng)))
    return {"L x K, dB": f"{L} x {K}, {D}"} | {
        name: total / draws for name, total in totals.items()
    }


def _limit(
    covers: Covers, limit: tuple[str, int | None, int, bool], rng: np.random.Generator
) -> Row:
    name, start, D, through_pixels = limit
    rates = []
    for path in covers.paths:
        X = ssfast.read_blocks(path, 8, start=start)
        Y, V, B, _ = image_trial(X, 8, D, rng)
        if through_pixels:
            with tempfile.TemporaryDirectory() as folder:
                ssfast.write_blocks(path, Path(folder, "m.png"), ssfast.embed(X, V, B), start=start)
                Y = ssfast.read_blocks(Path(folder, "m.png"), 8, start=start)
        blind = [ssfast.decode_blind(Y, 8, method=m).bits for m in ("igls", "isic", "isd")]
        found = [ssfast.decode(Y, V).bits, *blind]
        rates.append([ssfast.bit_error_rate(bits, B, align=True) for bits in found])
    names = "SD, carriers known", "M-IGLS", "M-ISIC", "ISD"
    return {
        "Band": name,
        "Distortion, dB": D,
        **dict(zip(names, np.mean(rates, axis=0).tolist(), strict=True)),
    }


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    quick = settings.quick
    cases, limits = (CASES[:1], LIMITS[-1:]) if quick else (CASES, LIMITS)
    covers = settings.photographs.grey()
    rows = [_case(covers, *case, 1 if quick else 5, rng) for case in progress(cases, "errors")]
    report(settings.out, "errors", f"Errors summed over {covers.label}, mean of the draws", rows)
    rows = [_limit(covers, limit, rng) for limit in progress(limits, "limits")]
    report(settings.out, "blind_limits", "Mean BER at 8 x 8 in harder cases", rows)
