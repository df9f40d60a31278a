"""The odds of each bit, where a point's probability goes as exp(c'b - b'G b / 2).

Both kernels also give `evidence`: that exponent for the likeliest point. It is the log-likelihood
ratio of that point against no mark at all.
"""

import numpy as np
from numba import float32, int8

from ...core.checks import Bits, Floats
from ..search.frontier import GROUP
from ..simd.aliases import Float32Lanes, LanesPointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import fill, maximum, minimum, where
from ..simd.memory import lanes_at, load_some, offset_by, row, scratch, store_some
from .exhaustive import list_costs
from .layout import SINGLES, pitch

FAINTEST = 32.0  # an exponent this far down adds nothing to a ratio of 16


@helper
def _decay(x: Float32Lanes) -> Float32Lanes:
    """Return exp(-x), as the 128th power of a series. It is within 0.2% up to x = 16."""
    t = maximum(minimum(x, fill(SINGLES, FAINTEST)), fill(SINGLES, -FAINTEST)) * (1 / 128)
    power = 1.0 - t * (1.0 - t * (0.5 - t * (1 / 6)))
    for _ in range(7):
        power *= power
    return power


@helper
def _correlations_left(
    G: LanesPointer, K: int, b: LanesPointer, left: LanesPointer
) -> Float32Lanes:
    """Compute left = c - G b. Returns c'b - b'G b / 2."""
    P = pitch(K)
    exponent = fill(SINGLES, 0.0)
    for k in range(K):
        rest = G[k * P + K]
        for j in range(k):
            rest -= G[j * P + k] * b[j]
        for j in range(k, K):
            rest -= G[k * P + j] * b[j]
        left[k] = rest
        exponent += 0.5 * b[k] * (G[k * P + K] + rest)
    return exponent


@kernel(reads(float32), writes(float32), writes(float32, 1))
def odds_from_every_point(groups: Floats, odds: Floats, evidence: Floats, space: Space) -> None:
    """Sum over every point, for each bit's odds and each block's evidence.

    odds : K x M, of +1 against -1. evidence : M.
    """
    K, M = odds.shape
    weights = scratch(space, SINGLES, 1 << K)
    ones = scratch(space, SINGLES, K)
    left = scratch(space, SINGLES, K)
    for k in range(K):
        ones[k] = fill(SINGLES, 1.0)
    for m in range(0, M, GROUP):
        G = lanes_at(SINGLES, row(groups, m // GROUP))
        list_costs(G, K, weights)
        least = other = fill(SINGLES, np.inf)
        for point in range(0, 1 << K, 2):  # two at once hide the latency of one
            least, other = minimum(weights[point], least), minimum(weights[point + 1], other)
        least = minimum(least, other)
        for point in range(1 << K):
            weights[point] = _decay(2.0 * (weights[point] - least))
        for k in range(K - 1, -1, -1):
            plus = minus = fill(SINGLES, 0.0)
            flipped = offset_by(weights, 1 << k)
            for point in range(1 << k):
                plus, minus = plus + weights[point], minus + flipped[point]
                weights[point] += flipped[point]
            store_some(row(odds, k), m, plus / minus, M - m)
        store_some(row(evidence, 0), m, _correlations_left(G, K, ones, left) - 2.0 * least, M - m)


@kernel(reads(float32), reads(int8), writes(float32), writes(float32, 1))
def odds_from_flips(
    groups: Floats, bits: Bits, odds: Floats, evidence: Floats, space: Space
) -> None:
    """Find each bit's odds from the likeliest points, `bits`, and those that are one or two flips
    away.

    A bit's odds count each other bit both ways, so they are exact where the bits are independent.
    """
    K, M = odds.shape
    P = pitch(K)
    b, costs = scratch(space, SINGLES, K), scratch(space, SINGLES, K)
    kept, flipped = scratch(space, SINGLES, K), scratch(space, SINGLES, K)
    for m in range(0, M, GROUP):
        G = lanes_at(SINGLES, row(groups, m // GROUP))
        for k in range(K):
            b[k] = load_some(SINGLES, row(bits, k), m, M - m)
        store_some(row(evidence, 0), m, _correlations_left(G, K, b, costs), M - m)
        for k in range(K):
            costs[k] = 2.0 * (b[k] * costs[k] + G[k * P + k])
            kept[k] = fill(SINGLES, 1.0)
            flipped[k] = _decay(costs[k])
        for k in range(K):
            alone = _decay(costs[k])
            for j in range(K):
                if j != k:
                    kept[j] += alone
            for j in range(k + 1, K):
                both = _decay(costs[k] + costs[j] + 4.0 * b[k] * b[j] * G[k * P + j])
                flipped[k] += both
                flipped[j] += both
        for k in range(K):
            ratio = where(b[k] > 0.0, kept[k] / flipped[k], flipped[k] / kept[k])
            store_some(row(odds, k), m, ratio, M - m)
