"""Give each block of a slab its own regularisation and order."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Bits, Floats
from ....core.parallel import share
from ....kernels.hard.tuning import tune_for, tuning_width
from ...plan import Plan
from ...whitening import steady_whitener, times, try_whitening

# The barrier weight that gave the smallest trees in `bench hard`: half of a block's noise variance.
BARRIER_SHARE = 0.5
LEAST_VARIANCE = 1.25  # a quiet block's residual understates its noise
LARGEST_BARRIER = 0.16  # of a carrier's energy
SMALLEST_ENERGY = 4.0  # of a whitened carrier, on average: below it, d = 1 is too much to start at


class Effort(NamedTuple):
    sweeps: int
    dtype: type[np.floating]


QUICK, THOROUGH = Effort(1, np.float32), Effort(4, np.float64)


class Tuning(NamedTuple):
    """Blocks in the form b'G b - 2 c'b, and how to search each. See kernels/hard/tuning.py."""

    unit: float  # G and C are for this multiple of the plan's whitener
    G: Floats  # K x K
    C: Floats  # M x K
    c_terms: Floats  # M: the sum of the sizes of the terms of G and c
    loudness: Floats  # M: each block's noise variance, roughly
    D: Floats  # M x K
    orders: NDArray[np.int64]  # M x K
    guesses: Bits  # M x K


def tune(plan: Plan, Y: Floats, effort: Effort, workers: int) -> Tuning:
    L, K = plan.V.shape
    M = Y.shape[1]
    A = times(plan.T, plan.V)
    unit = max(1.0, (SMALLEST_ENERGY * K / (np.vdot(A, A) or 1.0)) ** 0.5)
    A = unit * A
    white = times(unit * plan.T, Y)
    G = A.T @ A
    C = white.T @ A
    c_terms = times(unit * np.abs(plan.T), np.abs(Y)).T @ np.abs(A).sum(1) + K * G.trace()
    # Beside a long carrier, a smaller d would be lost in float32.
    start = np.maximum(1.0, 1e-4 * G.diagonal())
    E = steady_whitener(G, np.inf, start)
    P = np.zeros((tuning_width(K), tuning_width(K)), effort.dtype)
    P[:K, :K] = inverse = E.T @ E
    X = C @ inverse
    misses = white - A @ X.clip(-1, 1).T
    loudness = np.einsum("lm,lm->m", misses, misses) / L
    largest = LARGEST_BARRIER * G.trace() / K + 1e-3
    barrier_weights = np.minimum(BARRIER_SHARE * np.maximum(loudness, LEAST_VARIANCE), largest)
    results = np.tile(start, (M, 1)), np.empty((M, K), np.int64), np.empty((M, K), np.int8)
    kernel = functools.partial(tune_for(P.dtype), P, C, X, barrier_weights, effort.sweeps, *results)
    share(kernel, min(workers, M, M * effort.sweeps * K**3 >> 20))
    return Tuning(unit, G, C, c_terms, loudness, *results)


def own_plans(plan: Plan, Y: Floats, workers: int) -> Iterator[Plan]:
    """Yield each block's thoroughly tuned tree, as a plan."""
    tuning = tune(plan, Y, THOROUGH, workers)
    T = tuning.unit * plan.T
    matched = times(T.T, times(T, plan.V)).T
    for d, order in zip(tuning.D, tuning.orders, strict=True):
        A = (tuning.G + np.diag(d))[np.ix_(order, order)]
        E = try_whitening(A, worst=np.inf)
        if E is None:  # rounding has spoilt this d, and the shared tree is always sound
            yield plan
        else:
            yield Plan(
                E @ matched[order], np.triu(E @ A), order, tuning.unit * plan.scale, plan.V, T
            )
