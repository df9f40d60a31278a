"""The rounds of the noise estimate.

On one picture each step takes microseconds, less than Python needs to arrange it. So the rounds are
a kernel that calls the other kernels.
"""

import math

import numpy as np
from numba import float64, int8, int64, uint8

from ..core.checks import Bits, Floats
from ..core.parallel import Control
from .algebra.factor import MATCHED, SHORTEST, SQUARABLE, V_BLAST, factor
from .algebra.gains import block_gains
from .algebra.moments import CANCELLED, UNCHANGED, WIDE, WIDE_STEP, add_residuals, update_residuals
from .algebra.whitener import FLOOR, regularise_and_whiten, whiten
from .search.sphere import sphere_for
from .search.sweep import sweep_for
from .simd.aliases import Bytes, Indices, Space
from .simd.compiler import callable_in_kernels, helper, kernel, reads, writes
from .simd.control import NEXT
from .simd.lanes import bitmask, count_ones, fill, largest, maximum
from .simd.memory import load_some, prefetch, row, scratch

HAS_OFFSET, HAS_OUTLIERS, TOO_LARGE = 1, 2, 4  # the flags that `describe_signal` returns
# An outlier has so many times the energy of every ordinary block. Set on photographs, whose own
# loudest blocks seldom reach it.
OUTLIER_RATIO = 8.0
MMSE, SIC, SEARCH = range(3)  # how a round decodes

_CALLEES = (
    factor,
    sweep_for(np.dtype(np.float64)),
    sphere_for(np.dtype(np.float64)),
    update_residuals,
    add_residuals,
    regularise_and_whiten,
)
_factor, _sweep, _sphere, _update_residuals, _add_residuals, _regularise_and_whiten = map(
    callable_in_kernels, _CALLEES
)


def most_outliers(M: int) -> int:
    """Return how many of M blocks may be outliers: one in 50, or three of a short call."""
    return min(max(3, M // 50), M // 4)


_most_outliers = helper(most_outliers)


@helper
def _has_outliers(Y: Floats, V: Floats, Ry: Floats, space: Space) -> bool:
    """Say whether some blocks are far louder than the rest.

    A block's loudness is its energy with the rows scaled alike, but at least the signal's.
    """
    L, M = Y.shape
    weights = scratch(space, float64, L)
    loudness = scratch(space, WIDE, M // WIDE_STEP + 1)
    signal = 0.0
    for i in range(L):
        weights[i] = M / (row(Ry, i)[i] + 1e-300)
        for k in range(V.shape[1]):
            signal += weights[i] * row(V, i)[k] ** 2
    loudest = fill(WIDE, signal)
    for m in range(0, M, WIDE_STEP):
        energies = fill(WIDE, 0.0)
        for i in range(L):
            prefetch(row(Y, i), m + 4 * WIDE_STEP, WIDE_STEP)
            y = load_some(WIDE, row(Y, i), m, M - m)
            energies += weights[i] * y * y
        loudness[m // WIDE_STEP] = maximum(energies, fill(WIDE, signal))
        loudest = maximum(energies, loudest)
    least_ordinary = largest(loudest) / OUTLIER_RATIO
    loud = 0
    for m in range(0, M, WIDE_STEP):
        loud += count_ones(bitmask(loudness[m // WIDE_STEP] > least_ordinary))
    return 0 < loud <= _most_outliers(M)


@kernel(*[reads(float64)] * 2, writes(float64), *[writes(float64, 1)] * 2)
def describe_signal(
    Y: Floats, V: Floats, Ry: Floats, mean: Floats, floor: Floats, space: Space
) -> int:
    """Turn sums over Y's blocks into `Ry` and `mean`, and fill in each row's least variance.

    There is an offset where the mean of some row is more than any bits, and chance, could make it.
    """
    L, K = V.shape
    M = Y.shape[1]
    found = HAS_OUTLIERS if _has_outliers(Y, V, Ry, space) else 0
    weakest = math.inf
    strongest = 0.0
    usable = True
    for k in range(K):
        energy = 0.0
        for i in range(L):
            energy += row(V, i)[k] ** 2
        weakest = min(weakest, energy)
        usable &= energy < 1e150
        strongest = max(strongest, energy)
    # A loud carrier must not drown the others, so the floor follows the weakest.
    signal = weakest if weakest > 0 else strongest if strongest > 0 else 1.0
    chance = max(6 / math.sqrt(M), 1000 / M**2)
    power = 0.0 if usable else math.nan
    for i in range(L):
        for j in range(L):
            row(Ry, i)[j] /= M
        mean[i] /= M
        excess = abs(mean[i])
        square = row(Ry, i)[i]
        for k in range(K):
            excess -= abs(row(V, i)[k])
        if M > 1 and excess > chance * math.sqrt(abs(square - mean[i] ** 2)):
            found |= HAS_OFFSET
        floor[i] = FLOOR * signal / L + 1e-28 * square
        power += square
    return found if power < 1e150 else found | TOO_LARGE


@kernel(
    *[reads(float64)] * 3,
    reads(float64, 1),
    reads(int64, 1),
    *[int64] * 2,
    *[writes(float64)] * 2,
    writes(int8),
    writes(int64),
    writes(float64),
    *[writes(float64)] * 2,
    writes(int64, 1),
    writes(uint8, 1),
    writes(float64),
    writes(float64, 1),
    writes(int64, 1),
    calls=_CALLEES,
)
def run_rounds(
    Y: Floats,
    V: Floats,
    Ry: Floats,
    floor: Floats,
    steps: Indices,
    first: int,
    budget: int,
    C: Floats,
    T: Floats,
    bits: Bits,
    packed: Indices,
    BY: Floats,
    W: Floats,
    R: Floats,
    order: Indices,
    status: Bytes,
    Rz: Floats,
    room: Floats,
    control: Control,
    space: Space,
) -> int:
    """From round `first` on, decode Y under the whitener T, and then fit C and T to Y - V B.

    Returns the number of rounds, or else one that float32 and `budget` leave unsettled, which the
    caller must run. C, T, `bits`, `packed` and `BY` carry the state, and the later arrays are only
    room to work in.
    """
    L, M = Y.shape
    K = len(bits)
    for round_ in range(first, len(steps)):
        step = steps[round_]
        control[NEXT] = 0
        shortest = 0.0 if step == MMSE else SHORTEST if step == SEARCH else SQUARABLE
        ordering = MATCHED if step == MMSE else V_BLAST
        if _factor(V, T, shortest, ordering, True, False, W, R, order, space) < K:
            return round_
        if step == SEARCH:
            unsettled = _sphere(Y, W, R, order, budget, R[:0], 0.0, bits, status, control, space)
        else:
            unsettled = _sweep(Y, W, R, order, step == SIC, bits, status, control, space)
        if unsettled:
            return round_
        outcome = _update_residuals(Y, bits, round_ == 0, V, Ry, packed, BY, Rz, space)
        if outcome == UNCHANGED:  # so the later rounds would change nothing either
            break
        if outcome == CANCELLED:
            for i in range(L * L):
                row(Rz, 0)[i] = 0.0
            _add_residuals(Y, bits, V, Rz, room, space)
            for i in range(L * L):
                row(Rz, 0)[i] /= M
        _regularise_and_whiten(Rz, M, floor, room, C, T, space)
    return len(steps)


# All that a default call compiles.
DECODING = whiten, *_CALLEES, block_gains, describe_signal, run_rounds
