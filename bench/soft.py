"""Soft output on photographs: what it costs, and whether its ratios keep their promise."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import ssfast
from ssfast.checks import Bits, Floats
from ssfast.detection.options import METHODS

from .covers import covers_of
from .protocol import Trial, image_trial
from .report import Row, progress, report
from .settings import Settings
from .timing import race

CASES = [(8, 8, 24), (8, 8, 18), (15, 12, 24), (15, 12, 18), (32, 24, 18)]
EDGES = np.arange(13.0)  # of the bins of |LLR|; the last bin has no upper edge


class Reliability:
    """Bits, errors and promised errors, by the size of the ratio."""

    def __init__(self) -> None:
        self.bits, self.errors, self.promised = np.zeros((3, len(EDGES)))

    def add(self, llr: Floats, truth: Bits) -> None:
        sizes = np.abs(llr).ravel()
        count = partial(np.bincount, np.digitize(sizes, EDGES) - 1, minlength=len(EDGES))
        self.bits += count()
        self.errors += count(np.signbit(llr * truth).ravel())
        self.promised += count(1 / (1 + np.exp(np.minimum(sizes, 700))))

    def confident_errors(self) -> float:
        """In 100,000 bits of |LLR| >= 12."""
        return float(1e5 * self.errors[-1] / max(self.bits[-1], 1))


def _cost(trials: list[Trial], *, known: bool) -> tuple[float, float]:
    ratios = []
    for Y, V, _, Rz in trials:
        hard = partial(ssfast.decode, Y, V, noise_cov=Rz if known else None, workers=1)
        soft_seconds, seconds = race(partial(hard, soft=True), hard, rounds=3)
        ratios.append(soft_seconds / seconds)
    return float(np.median(ratios)), max(ratios)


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
    rng, rows = np.random.default_rng(settings.seed), []
    gaussian = '"sd", given the true Rz'
    overall = {name: Reliability() for name in (*METHODS, gaussian)}
    with covers_of("image", settings.covers, settings.quick) as covers:
        for L, K, D in progress(CASES[:1] if settings.quick else CASES, "soft"):
            trials = [image_trial(ssfast.read_blocks(path, L), K, D, rng) for path in covers.paths]
            row: Row = {"L x K, dB": f"{L} x {K}, {D}"}
            for name, known in ("given", True), ("estimated", False):
                row[f"x hard, {name}: median"], row[f"{name}: worst"] = _cost(trials, known=known)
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
                row[f"{method}: errors / promised"] = float(
                    tally.errors.sum() / tally.promised.sum()
                )
            confident = max(tally.confident_errors() for tally in tallies.values())
            rows.append(row | {"wrong in 100,000 at 12 and up, worst method": confident})
        report(settings.out, "soft", f"Soft output on {covers.label}", rows)
        _plot(overall, f"Reliability on {covers.label}", settings)
