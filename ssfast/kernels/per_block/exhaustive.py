"""For a few carriers, try every point. That needs no factor.

A point's number has bit k set where b[k] is -1. Its cost is a quarter of b'G b - 2 c'b, less that
of the first point. To flip bit k after the lower bits S adds

    c[k] - sum(G[j, k] for j != k) + 2 sum(G[j, k] for j in S)
"""

import numpy as np
from numba import float32, int8, int64, uint8

from ...core.checks import Bits, Floats
from ..search.frontier import GROUP
from ..search.strip import ROUNDING, UNDERFLOW
from ..simd.aliases import Bytes, LanesPointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.lanes import absolute, fill, minimum, square_root, where
from ..simd.memory import lanes_at, offset_by, row, scratch, store_some
from .layout import SIGNS, SINGLES, energy_entry, pitch


@helper
def _flip_costs(G: LanesPointer, K: int, k: int, flips: LanesPointer) -> None:
    """List what flipping bit k adds to each point that has only lower bits set."""
    P = pitch(K)
    alone = G[k * P + K]
    for j in range(k):
        alone -= G[j * P + k]
    for j in range(k + 1, K):
        alone -= G[k * P + j]
    flips[0] = alone
    for j in range(k):
        link = 2.0 * G[j * P + k]
        later = offset_by(flips, 1 << j)
        for point in range(1 << j):
            later[point] = flips[point] + link


@helper
def list_costs(G: LanesPointer, K: int, costs: LanesPointer) -> None:
    costs[0] = fill(SINGLES, 0.0)
    for k in range(K):
        flipped = offset_by(costs, 1 << k)
        _flip_costs(G, K, k, flipped)
        for point in range(1 << k):
            flipped[point] += costs[point]


@helper
def _leads(costs: LanesPointer, K: int, leads: LanesPointer) -> None:
    """Find for each bit the least cost with -1 there, less the least with +1."""
    for k in range(K - 1, -1, -1):
        plus = minus = fill(SINGLES, np.inf)
        flipped = offset_by(costs, 1 << k)
        for point in range(1 << k):
            first, second = costs[point], flipped[point]
            plus, minus = minimum(first, plus), minimum(second, minus)
            costs[point] = minimum(first, second)
        leads[k] = minus - plus


@kernel(reads(float32), int64, writes(int8, layout="A"), writes(uint8, 1))
def try_every_point(groups: Floats, L: int, bits: Bits, status: Bytes, space: Space) -> None:
    """Find bits = argmin b'G b - 2 c'b, wherever `status` is 1.

    groups : as in layout.py, with sums of L terms. bits : K x M. status : M.

    With N the sum of the carriers' lengths, the sizes of a cost's terms add up to at most
    N (|y| + 2 N), and each is rounded fewer than L + 3 K + 6 times.
    """
    K, M = bits.shape
    costs, leads = scratch(space, SINGLES, 1 << K), scratch(space, SINGLES, K)
    g = (L + 3 * K + 6) * ROUNDING
    for m in range(0, M, GROUP):
        G = lanes_at(SINGLES, row(groups, m // GROUP))
        list_costs(G, K, costs)
        _leads(costs, K, leads)
        trace, least = fill(SINGLES, 0.0), fill(SINGLES, np.inf)
        for k in range(K):
            trace += G[k * pitch(K) + k]
            least = minimum(absolute(leads[k]), least)
            store_some(row(bits, k), m, where(leads[k] < 0.0, -1, fill(SIGNS, 1)), M - m)
        N = square_root(K * (trace + UNDERFLOW))  # or more
        y_length = square_root(G[energy_entry(K)] + UNDERFLOW)
        slack = 2 * g * N * (y_length + 2.0 * N) + UNDERFLOW
        store_some(row(status, 0), m, least > slack, M - m)
