"""Deep trees and photographs, where a few hard blocks hold most of the work."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import ssfast
from ssfast.checks import Floats
from ssfast.reference.algebra import inverse_root

from .covers import covers_of
from .peers import scalar
from .problems import Problem, received
from .protocol import image_trial
from .report import Row, progress, report
from .settings import Settings
from .timing import race

WHITE = [(64, 64, 0.38), (128, 80, 0.40), (96, 96, 0.30), (128, 128, 0.30)]
PHOTOGRAPHS = [(8, 8), (15, 12), (32, 24), (63, 48), (63, 63)]
PEER_SECONDS, PEER_NODES = 0.5, 10_000_000


def _peer_seconds(problem: Problem) -> tuple[float, float]:
    """For a block, on a random sample of them; and the share that it finished.

    The peer is stopped at our own default budget, so an unfinished block flatters it.
    """
    blocks, size = np.random.default_rng(0).permutation(problem.Y.shape[1]), 8
    seconds, finished, done = 0.0, 0.0, 0
    while seconds < PEER_SECONDS and done < len(blocks):
        part = problem._replace(Y=problem.Y[:, blocks[done : done + size]])
        elapsed, bits = min(
            (scalar(part, t, PEER_NODES) for t in (np.float32, np.float64)),
            key=lambda timed: timed[0],
        )
        seconds, finished = seconds + elapsed, finished + bits.all(0).sum()
        done, size = done + bits.shape[1], 2 * size
    return seconds / done, finished / done


def _measure(Y: Floats, V: Floats, Rz: Floats, *, quick: bool) -> Row:
    decode, M = partial(ssfast.decode, Y, V, noise_cov=Rz, workers=1), Y.shape[1]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # see "inexact"
        began, exact = time.perf_counter(), decode().exact
        rounds = 1 if quick or time.perf_counter() - began > 0.2 else 5
        with ThreadPoolExecutor(2) as pool:
            calls = decode, partial(decode, workers=2), partial(decode, noise_cov=None)
            one, two, default, apart = race(
                *calls, lambda: list(pool.map(lambda _: decode(), "ab")), rounds=rounds
            )
    assert exact is not None
    T = inverse_root(Rz)
    peer, finished = _peer_seconds(Problem(T @ Y, T @ V, 1.0))
    return {
        "us a block": one / M * 1e6,
        "us, noise estimated": default / M * 1e6,
        "x scalar Numba": peer * M / one,
        "two workers / two calls": apart / 2 / two,
        "inexact": float(np.mean(~exact)),
        "peer unfinished": float(1 - finished),
    }


def _summary(name: str, draws: list[Row]) -> Row:
    shares = "inexact", "peer unfinished"
    return {"case": name} | {
        column: float((np.mean if column in shares else np.median)([row[column] for row in draws]))
        for column in draws[0]
    }


def run(settings: Settings) -> None:
    rng, quick, rows = np.random.default_rng(settings.seed), settings.quick, []
    for L, K, sigma in progress([(40, 40, 0.38)] if quick else WHITE, "white"):
        draws = []
        for _ in range(1 if quick else 3):
            V = ssfast.make_carriers(L, K, distortion_db=0, seed=rng)
            Y = received(V, sigma, 64 if quick else 1024 if K < 128 else 256, rng).Y
            draws.append(_measure(Y, V, sigma**2 * np.eye(L), quick=quick))
        rows.append(_summary(f"white, {L} x {K}, deviation {sigma}", draws))
    with covers_of("image", settings.covers, quick) as covers:
        for L, K in progress(PHOTOGRAPHS[:1] if quick else PHOTOGRAPHS, "photographs"):
            trials = (image_trial(ssfast.read_blocks(path, L), K, 24, rng) for path in covers.paths)
            draws = [_measure(Y, V, Rz, quick=quick) for Y, V, _, Rz in trials]
            rows.append(_summary(f"photographs, {L} x {K}, 24 dB", draws))
    report(settings.out, "hard", f"Hard blocks, with {covers.label}", rows)
