"""Decide between two points that a tree cannot tell apart.

A tree's distances include the regularisation and the rounding of a factoring, either of which can
swamp a real gap. This goes back to Y and V, and forms the gap itself:

    |T (y - V a)|^2 - |T (y - V b)|^2 = (T V (b - a)) . (T (2 y - V (a + b)))
"""

from typing import NamedTuple

from numba import float64

from ...core.checks import Floats
from ..simd.aliases import Float64Pointer, Space
from ..simd.compiler import helper
from ..simd.memory import row, scratch

EQUAL = 2.0**-47  # a sum that is smaller than this share of its terms is a rounded zero


class TieBreak(NamedTuple):
    """Two points, in the order of V's columns, and room to compare them."""

    candidate: Float64Pointer
    incumbent: Float64Pointer
    factors: Float64Pointer  # [row, 4]: both factors before T, and the sizes of their terms


@helper
def new_tie_break(space: Space, L: int, K: int) -> TieBreak:
    return TieBreak(
        scratch(space, float64, K), scratch(space, float64, K), scratch(space, float64, 4 * L)
    )


@helper
def challenger_wins(tie_break: TieBreak, Y: Floats, m: int, V: Floats, T: Floats) -> bool:
    """Say whether the challenger is nearer to block m than the holder, or as near with +1 in the
    first row where the two differ.

    Y : L x M. V : L x K. T : the lower triangular whitener, L x L, or 1 x 1 for white noise.
    """
    L, K = V.shape
    a = tie_break.candidate
    b = tie_break.incumbent
    factors = tie_break.factors
    for i in range(L):
        step = step_size = 0.0
        miss = row(Y, i)[m]
        miss_size = abs(miss)
        for k in range(K):
            term = row(V, i)[k] * b[k]
            if a[k] == b[k]:
                miss = miss - term
                miss_size = miss_size + abs(term)
            else:
                step = step + term
                step_size = step_size + abs(term)
        factors[4 * i], factors[4 * i + 1] = step, step_size
        factors[4 * i + 2], factors[4 * i + 3] = miss, miss_size
    gap = terms = 0.0
    white = len(T) < L
    for i in range(L):
        step = step_size = miss = miss_size = 0.0
        for j in range(i if white else 0, i + 1):
            weight = row(T, 0)[0] if white else row(T, i)[j]
            step += weight * factors[4 * j]
            step_size += abs(weight) * factors[4 * j + 1]
            miss += weight * factors[4 * j + 2]
            miss_size += abs(weight) * factors[4 * j + 3]
        gap += step * miss
        terms += step_size * abs(miss) + abs(step) * miss_size
    if abs(gap) > EQUAL * terms:
        return gap < 0.0
    for k in range(K):
        if a[k] != b[k]:
            return a[k] > 0.0
    return False
