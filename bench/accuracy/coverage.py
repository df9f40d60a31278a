"""How often a study's 95% interval holds the true rate."""

import numpy as np

from ssfast.study import error_rates

from ..shared.report import Row, progress, report
from ..shared.settings import Settings

# L, K, the kind of the carriers, the level in dB, and the method.
CASES = [
    (15, 12, "gaussian", 26, "zf:Rz"),
    (4, 4, "gaussian", 26, "sd:Rz"),
    (4, 4, "gaussian", 22, "sd"),
    (8, 8, "gaussian", 12, "sic:Rz"),
    (2, 1, "rayleigh", 30, "sd:Rz"),
    (8, 4, "chips", 22, "sd:Rz"),
    (10, 4, "chips", 19, "zf:Rz"),
    (8, 4, "binary", 18, "mmse:Rz"),
    (15, 12, "gaussian", 26, "zf:Ry"),
]


def run(settings: Settings) -> None:
    seeds = 2 if settings.quick else 100
    rows: list[Row] = []
    for L, K, kind, level, method in progress(CASES[: 1 if settings.quick else None], "coverage"):
        case: Row = {"L": L, "K": K, "kind": kind, "distortion_db": level, "workers": 1}
        # For "zf:Ry", every trial has one V. With the true noise the rate is the same to 1%.
        long_run: Row = {"per_block": True, "min_errors": 100 * seeds * 2, "seed": 10**6}
        (truth,) = error_rates(methods=method.replace("Ry", "Rz"), **case, **long_run)
        numbers = range(settings.seed, settings.seed + seeds)
        found = [error_rates(methods=method, seed=seed, **case)[0] for seed in numbers]
        held = sum(row["low"] <= truth["ber"] <= row["high"] for row in found)
        rows.append(
            {
                "Case": f"{L} x {K}, {kind}, {level} dB, {method}",
                "True BER": truth["ber"],
                f"Held, of {seeds}": held,
                "High over low": np.median([row["high"] / row["low"] for row in found]),
                "Draws": np.median([row["draws"] for row in found]),
            }
        )
    report(settings.out, "coverage", "The coverage of the 95% interval", rows)
