"""Choose a regularisation and an order for one hard block.

For b in {+1, -1}^K, adding sum(d b^2) moves no minimum. With G = V'V and c = V'y, let d be such
that A = G + diag(d) is positive definite, and x = A^-1 c. The distance is then (b - x)' A (b - x)
plus a constant. The tree is smallest near the central path of the semidefinite relaxation, where
x^2 + barrier_weight diag(A^-1) = 1. Some of those d are negative.

Nothing here can change an answer, so it may run in float32.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numba import float64, from_dtype, int8, int64

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..simd.aliases import Float64Pointer, FloatPointer, Indices, Int8Pointer, Int64Pointer, Space
from ..simd.compiler import Kernel, helper, reads, writes
from ..simd.control import cancelled, claim
from ..simd.lanes import WIDTH, absolute, bitmask, largest, lowest_one, maximum, where
from ..simd.memory import load_as_stored, offset_by, row, scratch, store

NARROW, WIDE = 2 * WIDTH, 4 * WIDTH
LEAST_STRETCH = 0.1  # so that no single step takes A near singular
HUGE = 1e5  # an x this large would cancel all the digits of A^-1, and needs no tuning
POLL_WORK = 1 << 28  # of K^3, between two looks for Ctrl-C


class Inverse(NamedTuple):
    """A^-1 and what follows from it. Rows and vectors are padded to N."""

    K: int
    N: int
    P: FloatPointer  # N x N
    variances: FloatPointer  # its diagonal
    x: FloatPointer
    links: FloatPointer  # K x N: P has still to lose the outer product of each row so far
    shares: FloatPointer  # the factor of each outer product


def tuning_width(length: int) -> int:
    return -(-length // NARROW) * NARROW


@helper
def _present_row(inverse: Inverse, steps: int, k: int, target: FloatPointer) -> None:
    """Compute row k of P, less the first `steps` outer products."""
    N = inverse.N
    links = inverse.links
    shares = inverse.shares
    stale = offset_by(inverse.P, k * inverse.N)
    for column in range(0, N - NARROW, WIDE):
        sums = load_as_stored(stale, column, WIDE)
        for j in range(steps):
            sums -= shares[j] * links[j * N + k] * load_as_stored(links, j * N + column, WIDE)
        store(target, column, sums)
    if N % WIDE:
        half = load_as_stored(stale, N - NARROW, NARROW)
        other = half - half
        for j in range(steps):  # two sums by turns, to hide the latency of one
            entries = load_as_stored(links, (j + 1) * N - NARROW, NARROW)
            half, other = other, half - shares[j] * links[j * N + k] * entries
        store(target, N - NARROW, half + other)


@helper
def _bring_up_to_date(inverse: Inverse) -> None:
    """Take all K outer products from P. Four rows go together, so that a load serves four sums."""
    K, N, P, links = inverse.K, inverse.N, inverse.P, inverse.links
    for k in range(0, K, 4):
        for at in range(k * N, (k + 1) * N, NARROW):
            a, b = load_as_stored(P, at, NARROW), load_as_stored(P, at + N, NARROW)
            c, d = load_as_stored(P, at + 2 * N, NARROW), load_as_stored(P, at + 3 * N, NARROW)
            for j in range(K):
                entries = inverse.shares[j] * load_as_stored(links, (j - k) * N + at, NARROW)
                own = offset_by(links, j * N + k)
                a, b = a - own[0] * entries, b - own[1] * entries
                c, d = c - own[2] * entries, d - own[3] * entries
            store(P, at, a)
            store(P, at + N, b)
            store(P, at + 2 * N, c)
            store(P, at + 3 * N, d)


@helper
def _copy(target: FloatPointer, source: FloatPointer, count: int) -> None:
    for i in range(0, count, NARROW):
        store(target, i, load_as_stored(source, i, NARROW))


@helper
def _condition(inverse: Inverse, step: int, k: int, share: float, shift: float) -> None:
    """Update the inverse by one outer product.

    With p the present row k of A^-1, A^-1 loses share * p p', and x gains shift * p.
    """
    N = inverse.N
    link = offset_by(inverse.links, step * inverse.N)
    _present_row(inverse, step, k, link)
    inverse.shares[step] = share
    for i in range(0, N, NARROW):
        p = load_as_stored(link, i, NARROW)
        store(inverse.x, i, load_as_stored(inverse.x, i, NARROW) + shift * p)
        store(inverse.variances, i, load_as_stored(inverse.variances, i, NARROW) - share * p * p)


@helper
def _sweep(inverse: Inverse, d: Float64Pointer, barrier_weight: float) -> None:
    """Put each d[k] in turn on the central path. A stays positive definite at every step."""
    for k in range(inverse.K):
        variance, x = np.float64(inverse.variances[k]), np.float64(inverse.x[k])
        spread = barrier_weight * variance
        stretch = max((spread + math.sqrt(spread * spread + 4 * x * x)) / 2, LEAST_STRETCH)
        change = (stretch - 1) / variance
        d[k] += change
        _condition(inverse, k, k, change / stretch, -change / stretch * x)
    _bring_up_to_date(inverse)


@helper
def _surest(inverse: Inverse, free: FloatPointer, costs: FloatPointer) -> int:
    """Return the free bit whose wrong value costs most."""
    most = -1.0 * load_as_stored(free, 0, NARROW)
    for i in range(0, inverse.N, NARROW):
        miss = 1.0 + absolute(load_as_stored(inverse.x, i, NARROW))
        cost = miss * miss / load_as_stored(inverse.variances, i, NARROW)
        # A cost that rounding has ruined must still beat those of the bits that are taken.
        cost = where(load_as_stored(free, i, NARROW) > 0.0, where(cost > 0.0, cost, 0.0), -1.0)
        store(costs, i, cost)
        most = maximum(cost, most)
    top = largest(most)
    for i in range(0, inverse.N, NARROW):
        found = bitmask(top <= load_as_stored(costs, i, NARROW))
        if found:
            break
    return i + lowest_one(found)


@helper
def _order(inverse: Inverse, free: FloatPointer, order: Int64Pointer, guess: Int8Pointer) -> None:
    """Decide the surest bit, condition the others on it, and so on. `free` has room for 2 N."""
    K, N = inverse.K, inverse.N
    for i in range(N):
        free[i] = i < K
    for depth in range(K):
        k = _surest(inverse, free, offset_by(free, N))
        order[K - 1 - depth] = k
        guess[k] = 1 if inverse.x[k] >= 0 else -1
        free[k] = 0.0
        share = 1 / inverse.variances[k]
        _condition(inverse, depth, k, share, share * (guess[k] - inverse.x[k]))


def _tune(
    P: Floats,
    C: Floats,
    X: Floats,
    barrier_weights: Floats,
    sweeps: int,
    D: Floats,
    orders: Indices,
    guesses: Bits,
    control: Control,
    space: Space,
) -> None:
    """Improve each block's d, then order its levels from the leaves to the root.

    D : M x K, each block's d, which starts with the same row for all.
    P : padded(K) x padded(K), and X : M x K, are A^-1 and each block's x for that start.
    C : M x K, each block's c. barrier_weights : M.
    orders, guesses : M x K, the order and its SIC point.
    """
    K = C.shape[1]
    N = len(P)
    kind = P.dtype
    inverse = Inverse(
        K,
        N,
        scratch(space, kind, N * N),
        scratch(space, kind, N),
        scratch(space, kind, N),
        scratch(space, kind, K * N),
        scratch(space, kind, K),
    )
    free = scratch(space, kind, 2 * N)
    work = 0
    while True:
        m = claim(control, 1)
        if m >= len(C):
            return
        _copy(inverse.P, row(P, 0), N * N)
        d = row(D, m)
        huge = False
        for k in range(N):
            inverse.x[k] = row(X, m)[k] if k < K else 0.0
            inverse.variances[k] = row(P, k)[k] if k < K else 1.0
            huge |= abs(inverse.x[k]) > HUGE
        for k in range(K if huge else 0):
            c = row(C, m)[k]
            d[k] = max(d[k], abs(c))
            inverse.x[k] = math.copysign(math.log1p(abs(c)), c)
        for _ in range(0 if huge else sweeps):
            _sweep(inverse, d, barrier_weights[m])
        _order(inverse, free, row(orders, m), row(guesses, m))
        work += sweeps * K**3
        if work > POLL_WORK:
            work = 0
            if cancelled(control):
                return


@functools.cache
def tune_for(dtype: np.dtype[np.generic]) -> Kernel:
    """Return the kernel for a float32 or float64 P."""
    problem = reads(from_dtype(dtype)), reads(float64), reads(float64), reads(float64, 1), int64
    results = writes(float64), writes(int64), writes(int8), writes(int64, 1)
    return Kernel(_tune, *problem, *results)
