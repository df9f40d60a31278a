"""The calls that are timed in two releases. It is run as a program, and uses only public names.

For each case's name on standard input, it prints the seconds that one call takes.
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ssfast

LEAST_SECONDS = 0.01  # a shorter call is repeated
SOFT = (("soft", True),)
COUNT = (("count_nodes", True),)


class Case(NamedTuple):
    L: int
    K: int
    M: int
    is_stack: bool = False
    ber: float = 0.01
    options: tuple[tuple[str, object], ...] = ()
    factored_ahead: bool = False
    is_study: bool = False


CASES: dict[str, dict[str, Case]] = {
    "short_calls": {
        "`Decoder.decode`, one block of 8 x 8": Case(8, 8, 1, factored_ahead=True),
        "`decode`, one block of 8 x 8": Case(8, 8, 1),
    },
    "soft_output": {
        "A stack, 4 x 4": Case(4, 4, 1 << 15, is_stack=True, options=SOFT),
        "A stack, 8 x 8": Case(8, 8, 1 << 14, is_stack=True, options=SOFT),
        "A stack, 15 x 12": Case(15, 12, 1 << 13, is_stack=True, options=SOFT),
        "A stack, 32 x 24": Case(32, 24, 1 << 11, is_stack=True, options=SOFT),
        "One V, 4 x 4": Case(4, 4, 1 << 16, options=SOFT),
        "One V, 8 x 8": Case(8, 8, 1 << 16, options=SOFT),
        "One V, 15 x 12": Case(15, 12, 1 << 15, options=SOFT),
        "One V, 32 x 24": Case(32, 24, 1 << 12, options=SOFT),
        "One V, 15 x 12, BER 0.1": Case(15, 12, 1 << 15, ber=0.1, options=SOFT),
        "One V, 32 x 24, BER 0.1": Case(32, 24, 1 << 12, ber=0.1, options=SOFT),
        "One V, 15 x 12, BER 0.0001": Case(15, 12, 1 << 15, ber=1e-4, options=SOFT),
        "One V, 32 x 24, BER 0.0001": Case(32, 24, 1 << 13, ber=1e-4, options=SOFT),
    },
    "studies": {
        "One V, 8 x 8": Case(8, 8, 1 << 22, is_study=True),
        "`per_block`, 8 x 8": Case(8, 8, 1 << 19, is_stack=True, is_study=True),
    },
    "counting": {
        "A stack, 4 x 4": Case(4, 4, 1 << 15, is_stack=True, options=COUNT),
        "A stack, 8 x 8": Case(8, 8, 1 << 14, is_stack=True, options=COUNT),
        "A stack, 15 x 12": Case(15, 12, 1 << 13, is_stack=True, options=COUNT),
        "A stack, 32 x 24": Case(32, 24, 1 << 11, is_stack=True, options=COUNT),
    },
}


def problem_of(case: Case) -> tuple[np.ndarray, np.ndarray, float]:
    """Return Y, V, and the variance at which exact search has the case's BER, by bisection."""
    rng = np.random.default_rng([case.L, case.K])
    M = max(case.M, 1024)
    V = rng.standard_normal((M, case.L, case.K) if case.is_stack else (case.L, case.K))
    V /= case.L**0.5
    B = rng.choice([-1, 1], (case.K, M))
    noise = rng.standard_normal((case.L, M))
    low, high = 0.0, 1.0
    for _ in range(9):
        sigma = (low + high) / 2
        Y = ssfast.embed(sigma * noise, V, B)
        too_many = ssfast.bit_error_rate(ssfast.decode(Y, V, noise_cov=sigma**2).bits, B) > case.ber
        low, high = (low, sigma) if too_many else (sigma, high)
    return Y[:, : case.M].copy(), V[: case.M] if case.is_stack else V, sigma**2


def _study(case: Case) -> Callable[[], object]:
    carriers: dict = {"L": case.L, "K": case.K, "per_block": True}
    if not case.is_stack:
        carriers = {"V": ssfast.make_carriers(case.L, case.K)}
    limits: dict = {"min_errors": 10**9, "max_bits": case.K * case.M, "workers": 1}
    return lambda: ssfast.study.error_rates(distortion_db=18, methods="sd:Rz", **carriers, **limits)


@functools.cache
def _call(case: Case) -> Callable[[], object]:
    if case.is_study:
        return _study(case)
    Y, V, variance = problem_of(case)
    options: dict = {"noise_cov": variance, **dict(case.options)}
    if case.M > 1:  # one block is timed as people call it, and never takes a second thread
        options["workers"] = 1
    if case.factored_ahead:
        return functools.partial(ssfast.Decoder(V, **options).decode, Y)
    return functools.partial(ssfast.decode, Y, V, **options)


def _seconds(call: Callable[[], object]) -> float:
    count = 1
    while True:
        start = time.perf_counter()
        for _ in range(count):
            call()
        if (taken := time.perf_counter() - start) > LEAST_SECONDS:
            return taken / count
        count *= 4


if __name__ == "__main__":
    for line in sys.stdin:
        table, name, most_blocks = line.rstrip("\n").split("\t")
        case = CASES[table][name]
        case = case._replace(M=min(case.M, int(most_blocks)))
        print(_seconds(_call(case)) / case.M, flush=True)
