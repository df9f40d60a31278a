"""Soft output on photographs: whether its ratios keep their promise."""

import numpy as np
from matplotlib.figure import Figure

import ssfast
from fixtures.protocol import image_trial
from fixtures.reliability import Reliability
from ssfast.detection.methods import METHODS

from ..shared.report import Row, progress, report
from ..shared.settings import Settings

CASES = [(8, 8, 24), (8, 8, 18), (15, 12, 24), (15, 12, 18), (32, 24, 18)]


def _plot(tallies: dict[str, Reliability], title: str, settings: Settings) -> None:
    figure = Figure(figsize=(5.5, 4.5), layout="constrained")
    panel = figure.subplots()
    panel.loglog([1e-7, 1], [1e-7, 1], "k--", lw=1, label="as promised")
    for name, tally in tallies.items():
        seen = tally.errors > 0
        promised, found = (
            counts[seen] / tally.bits[seen] for counts in (tally.promised, tally.errors)
        )
        panel.loglog(promised, found, "o-", ms=4, label=name)
    panel.set(xlabel="error rate that the LLRs promise", ylabel="error rate found")
    panel.set_title(title, parse_math=False)
    panel.legend()
    panel.grid(alpha=0.3)
    figure.savefig(settings.out / "reliability.png", dpi=90)


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    rows = []
    gaussian = '"sd", given the true Rz'
    overall = {name: Reliability() for name in (*METHODS, gaussian)}
    covers = settings.photographs.grey()
    for L, K, D in progress(CASES[:1] if settings.quick else CASES, "soft"):
        trials = [image_trial(ssfast.read_blocks(path, L), K, D, rng) for path in covers.paths]
        row: Row = {"L x K, dB": f"{L} x {K}, {D}"}
        tallies = {method: Reliability() for method in METHODS}
        for Y, V, B, Rz in trials:
            for method in METHODS:
                llr = ssfast.decode(Y, V, method=method, soft=True).llr
                assert llr is not None
                tallies[method].add(llr, B)
                overall[method].add(llr, B)
            llr = ssfast.decode(Y, V, noise_cov=Rz, soft=True).llr
            assert llr is not None
            overall[gaussian].add(llr, B)
        for method, tally in tallies.items():
            row[f"{method.upper()}"] = float(tally.errors.sum() / tally.promised.sum())
        confident = max(tally.confident_errors() for tally in tallies.values())
        rows.append(row | {"Sure bits wrong, in 100,000": confident})
    report(settings.out, "soft", f"Soft output on {covers.label}", rows)
    _plot(overall, f"Reliability on {covers.label}", settings)
