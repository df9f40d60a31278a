"""Soft output against other sources of the same ratios."""

import functools

import numpy as np

import ssfast

from ..peers.soft import CLIP, Triangular, runs_of
from ..shared.report import Row, progress, report
from ..shared.settings import Settings
from ..shared.timing import seconds
from .release_cases import CASES, problem_of

PEERS = "NumPy", "single tree", "IT++"
MOST_WORK = 1 << 19  # blocks times K^2


def run(settings: Settings) -> None:
    rows = []
    for name, case in progress(CASES["soft_output"].items(), "soft peers"):
        Y, V, variance = problem_of(case)
        M = 64 if settings.quick else min(case.M, MOST_WORK // case.K**2)
        Y, V = Y[:, :M].copy(), V[:M] if case.is_stack else V
        ours = functools.partial(ssfast.decode, Y, V, noise_cov=variance, soft=True, workers=1)
        expected = ours().llr
        assert expected is not None
        problem = Triangular.of(Y, V, variance)
        times: dict[str, list[float]] = {"ours": []}
        for _ in range(2 if settings.quick else 3):
            for peer, timed in runs_of(problem):
                taken, llr = timed()
                count = llr.shape[1]
                if np.abs(llr.clip(-CLIP, CLIP) - expected[:, :count]).max() > 0.05:
                    raise AssertionError(f"{peer} gives other ratios for {name}")
                times.setdefault(peer, []).append(taken * M / count)
                times["ours"].append(seconds(ours))
        best = {peer: min(laps) / min(times["ours"]) for peer, laps in times.items()}
        row: Row = {"Case": name}
        rows.append(row | {f"x {peer}": best.get(peer, "") for peer in PEERS})
    report(settings.out, "soft_peers", "Soft output's rate, over each peer's", rows)
