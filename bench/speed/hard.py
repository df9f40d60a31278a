"""Deep trees and photographs, where a few hard blocks hold most of the work."""

import time
import warnings
from functools import partial

import numpy as np

import ssfast
from fixtures.protocol import Trial, image_trial
from ssfast.core.checks import Floats
from ssfast.reference.algebra import inverse_root

from ..peers.exact import scalar
from ..shared.problems import Problem, received
from ..shared.report import Row, medians, progress, report
from ..shared.settings import Settings
from ..shared.timing import race

WHITE = [(64, 64, 0.38), (128, 80, 0.40), (96, 96, 0.30), (128, 128, 0.30)]
PHOTOGRAPHS = [(32, 24), (63, 48), (63, 63)]
PEER_SECONDS, PEER_NODES = 0.5, 10_000_000


def _peer_seconds(problem: Problem) -> tuple[float, float]:
    """For a block, on a random sample of them; and the share that it finished.

    The peer is stopped at our own default budget, so an unfinished block flatters it.
    """
    blocks = np.random.default_rng(0).permutation(problem.Y.shape[1])
    size = 8
    seconds, finished, done = 0.0, 0.0, 0
    while seconds < PEER_SECONDS and done < len(blocks):
        part = problem._replace(Y=problem.Y[:, blocks[done : done + size]])
        elapsed, bits = min(
            (scalar(part, t, PEER_NODES) for t in (np.float32, np.float64)),
            key=lambda timed: timed[0],
        )
        seconds = seconds + elapsed
        finished = finished + bits.all(0).sum()
        done = done + bits.shape[1]
        size = 2 * size
    return seconds / done, finished / done


def _measure(Y: Floats, V: Floats, Rz: Floats, *, quick: bool) -> Row:
    decode = partial(ssfast.decode, Y, V, noise_cov=Rz, workers=1)
    M = Y.shape[1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # see "Inexact"
        began = time.perf_counter()
        exact = decode().exact
        rounds = 1 if quick or time.perf_counter() - began > 0.2 else 5
        given, estimated = race(decode, partial(decode, noise_cov=None), rounds=rounds)
    assert exact is not None
    T = inverse_root(Rz)
    peer, finished = _peer_seconds(Problem(T @ Y, T @ V, 1.0))
    return {
        "Default call, microseconds a block": estimated / M * 1e6,
        "With the noise given": given / M * 1e6,
        "That, x scalar Numba": peer * M / given,
        "Inexact, %": 100 * float(np.mean(~exact)),
        "Peer unfinished, %": 100 * float(1 - finished),
    }


def _summary(name: str, draws: list[Row]) -> Row:
    shares = [column for column in draws[0] if column.endswith("%")]
    means = {column: float(np.mean([row[column] for row in draws])) for column in shares}
    return {"Case": name} | medians(draws) | means


def _on_a_photograph(trial: Trial, *, quick: bool) -> Row:
    Y, V, _, Rz = trial
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        default, given = (ssfast.decode(Y, V, noise_cov=noise).bits for noise in (None, Rz))
    ratio = max(trial.errors(default), 1) / max(trial.errors(given), 1)
    return _measure(Y, V, Rz, quick=quick) | {"Errors, default over given": ratio}


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    quick = settings.quick
    covers = settings.photographs.grey()
    rows = []
    for L, K in progress(PHOTOGRAPHS[:1] if quick else PHOTOGRAPHS, "photographs"):
        trials = (image_trial(ssfast.read_blocks(path, L), K, 24, rng) for path in covers.paths)
        draws = [_on_a_photograph(trial, quick=quick) for trial in trials]
        rows.append(_summary(f"Photographs, {L} x {K}, 24 dB", draws))
    for L, K, sigma in progress([(40, 40, 0.38)] if quick else WHITE, "white"):
        draws = []
        for _ in range(1 if quick else 3):
            V = ssfast.make_carriers(L, K, distortion_db=0, seed=rng)
            Y = received(V, sigma, 64 if quick else 1024 if K < 128 else 256, rng).Y
            draws.append(_measure(Y, V, sigma**2 * np.eye(L), quick=quick))
        rows.append(_summary(f"White, {L} x {K}, deviation {sigma}", draws))
    report(settings.out, "hard", f"Hard blocks, with {covers.label}", rows)
