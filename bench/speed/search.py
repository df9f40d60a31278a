"""One thread, float64, factoring included: "sd" against its peers, ZF and SIC against NumPy."""

from functools import partial

import numpy as np

from ssfast import reference

from ..peers.exact import Peer, present_peers
from ..shared.problems import SHAPES, Problem, draw, standard_blocks
from ..shared.report import medians, progress, report
from ..shared.settings import Settings
from ..shared.timing import race

PEER_SECONDS = 0.6  # a slow peer is timed on as many of the blocks as it does in this long


def times_faster(peer: Peer, problem: Problem, ours: np.ndarray, *, quick: bool) -> float:
    """How many times faster we are, on the same blocks."""
    trial = problem._replace(Y=problem.Y[:, : 64 if quick else ours.shape[1] // 16])
    times = [min(peer.run(trial, *setting)[0] for _ in range(2)) for setting in peer.settings]
    setting = peer.settings[int(np.argmin(times))]
    blocks = min(int(PEER_SECONDS / min(times) * trial.Y.shape[1]), ours.shape[1])
    part = problem._replace(Y=problem.Y[:, : max(blocks, trial.Y.shape[1])])
    our_times, their_times = [], []
    for _ in range(1 if quick else 3):
        elapsed, bits = peer.run(part, *setting)
        their_times.append(elapsed / bits.shape[1])
        our_times.append(race(problem.decode, rounds=3)[0] / ours.shape[1])
    _check(peer, part, ours[:, : bits.shape[1]], bits)
    return min(their_times) / min(our_times)


def _check(peer: Peer, problem: Problem, ours: np.ndarray, theirs: np.ndarray) -> None:
    """A float32 peer may miss a near tie, but must never find a nearer point than ours."""
    mine, other = (((problem.Y - problem.V @ bits) ** 2).sum(0) for bits in (ours, theirs))
    if (mine > other + 1e-9).any() or (other > mine + 1e-3).any():
        raise RuntimeError(f"{peer.name} and ssfast disagree")


def sphere(settings: Settings) -> None:
    peers = present_peers()
    shapes = [SHAPES[0], SHAPES[3]] if settings.quick else SHAPES
    rows = []
    for ber, (L, K) in progress(((b, shape) for b in (0.01, 0.1) for shape in shapes), "peers"):
        M = 256 if settings.quick else standard_blocks(K)
        draws = []
        for number in range(1 if settings.quick else 5):
            problem = draw(L, K, M, ber, settings.seed + number)
            row = {"Million blocks/s": M / race(problem.decode)[0] / 1e6}
            bits = problem.decode()
            for peer in (peer for peer in peers if K <= peer.largest_K):
                row[f"x {peer.name}"] = times_faster(peer, problem, bits, quick=settings.quick)
            draws.append(row)
        rows.append({"L x K": f"{L} x {K}", "BER": ber, **medians(draws)})
    report(settings.out, "peers", '"sd" against exact peers (median over draws of V)', rows)


def _product_and_sign(problem: Problem) -> np.ndarray:
    return reference.algebra.sign(np.linalg.pinv(problem.V) @ problem.Y)


def one_pass(settings: Settings) -> None:
    M = 1 << (12 if settings.quick else 20)
    rows = []
    for method, (L, K) in progress(
        ((m, s) for m in ("zf", "sic") for s in SHAPES[:3:2]), "one pass"
    ):
        draws = []
        for number in range(1 if settings.quick else 5):
            problem = draw(L, K, M, 0.01, settings.seed + number)
            Y, V, sigma = problem
            numpy = partial(reference.decode, Y, V, method="sic", noise_cov=sigma**2)
            baseline = partial(_product_and_sign, problem) if method == "zf" else numpy
            ours, theirs, read = race(partial(problem.decode, method), baseline, Y.max)
            draws.append(
                {
                    "Million blocks/s": M / ours / 1e6,
                    "x NumPy": theirs / ours,
                    "Time, in reads of Y": ours / read,
                }
            )
        rows.append({"Method": method.upper(), "L x K": f"{L} x {K}", **medians(draws)})
    report(settings.out, "one_pass", f"ZF and SIC against NumPy, M = {M:,}", rows)
