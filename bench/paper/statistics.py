"""Error rates with confidence intervals, and the paper's claims as comparisons of them."""

from pathlib import Path

import numpy as np
from scipy import stats

import ssfast
from ssfast.checks import Floats

from ..problems import skewed
from ..protocol import IMAGE_NOISE, marked
from ..report import Row, progress
from .experiments import NON_BLIND, Curves, host

# Each pair says that the first makes fewer errors than the second.
CLAIMS = [
    ("SIC", "ZF"),
    ("SD with Ry", "SMI-MMSE"),
    ("SD with Ry", "Ideal-MMSE"),
    ("SD, our default", "Ideal-MMSE"),
    ("SD, our default", "SD with Ry"),
    ("M-ISIC", "M-IGLS"),
    ("M-IGLS", "JADE"),
    ("ISD, our default", "M-ISIC"),
    ("ISD, our default", "SMI-MMSE"),
]


def interval(errors: Floats, bits: Floats) -> tuple[float, float, float]:
    """The mean BER of covers x draws error counts, and its 95% interval.

    Bits of one trial are far from independent, so the unit is the cover, whose mean also carries
    the spread between its draws of carriers. It is Student's interval on the logarithm of the
    mean. With no errors at all there is only the rule of three's upper bound.
    """
    rates = errors / bits[:, None]
    units = rates.mean(1) if len(rates) > 1 else rates[0]
    mean = float(units.mean())
    if not mean:
        return 0.0, 0.0, 3 / (errors.shape[1] * float(bits.sum()))
    factor = np.exp(stats.t.ppf(0.975, len(units) - 1) * stats.sem(units) / mean)
    return mean, float(mean / factor), float(min(mean * factor, 0.5))


def points(curves: Curves) -> list[Row]:
    L, K = curves.shape
    return [
        {"L": L, "K": K, "level": level, "method": name}
        | {"errors": int(counts.sum()), "bits": int(counts.shape[1] * curves.bits.sum())}
        | dict(zip(("ber", "ber_low", "ber_high"), interval(counts, curves.bits), strict=True))
        for name, errors in curves.errors.items()
        for level, counts in zip(curves.levels, errors, strict=True)
    ]


def comparisons(medium: str, experiment: list[Curves]) -> list[Row]:
    """For each shape: the ratio of all errors, and at how many levels the first has fewer."""
    rows = []
    for first, second in CLAIMS:
        if {first, second} <= experiment[0].errors.keys():
            row: Row = {"medium": medium, "errors of": first, "over those of": second}
            for size, curves in zip(("small", "middle", "large"), experiment, strict=True):
                ours, theirs = (curves.errors[name].sum((1, 2)) for name in (first, second))
                ratio = ours.sum() / theirs.sum() if theirs.any() else np.nan
                row[f"{size} shape"] = f"{ratio:.2f} ({(ours < theirs).sum()}/{len(ours)})"
            rows.append(row)
    return rows


def gaps_against_defect(paths: list[Path], draws: int, rng: np.random.Generator) -> list[Row]:
    """8 x 8 at 24 dB, from orthogonal carriers to ever more skewed ones."""
    rows, hosts = [], [host(path, "image", 8) for path in paths]
    for skew in progress((1, 2, 4, 8, 16), "defects"):
        errors, defects = dict.fromkeys(NON_BLIND, 0), []
        for X in hosts * draws:
            V = skewed(rng.standard_normal((8, 8)), skew)
            trial = marked(X, 10 ** (24 / 20) * V, IMAGE_NOISE, rng)
            defects.append(ssfast.orthogonality_defect(V))
            for name, method in NON_BLIND.items():
                errors[name] += trial.errors(method(trial))
        bits = 8 * draws * sum(X.shape[1] for X in hosts)
        rows.append({"defect": float(np.mean(defects))} | {k: n / bits for k, n in errors.items()})
    return rows
