"""The rounds of the noise estimate.

On one picture each step takes microseconds, less than Python needs to arrange it. So the rounds are
a kernel that calls the other kernels.
"""

import math

import numpy as np
from numba import boolean, float64, int8, int64, uint8

from ..core.checks import Bits, Floats
from ..core.parallel import Control
from .algebra.factor import MATCHED, SHORTEST, SQUARABLE, V_BLAST, factor
from .algebra.gains import block_gains
from .algebra.moments import CANCELLED, UNCHANGED, add_residuals, update_residuals
from .algebra.whitener import whiten
from .search.sphere import sphere_for
from .search.sweep import sweep_for
from .simd.aliases import Bytes, Indices, Space
from .simd.compiler import callable_in_kernels, kernel, reads, writes
from .simd.control import NEXT
from .simd.memory import row

FLOOR = 1e-10  # the least noise that is assumed, relative to the power of the signal
ORDINARY, HAS_OFFSET, TOO_LARGE = range(3)  # what `describe_signal` finds
MMSE, SIC, SEARCH = range(3)  # how a round decodes
FINISHED = -1

_CALLEES = (
    factor,
    sweep_for(np.dtype(np.float64)),
    sphere_for(np.dtype(np.float64)),
    update_residuals,
    add_residuals,
    whiten,
)
_factor, _sweep, _sphere, _update_residuals, _add_residuals, _whiten = map(
    callable_in_kernels, _CALLEES
)


@kernel(int64, reads(float64), writes(float64), writes(float64, 1), writes(float64, 1))
def describe_signal(
    M: int, V: Floats, Ry: Floats, mean: Floats, floor: Floats, space: Space
) -> int:
    """Turn sums over M blocks into `Ry` and `mean`, and fill in each row's least variance.

    There is an offset where the mean of some row is more than any bits, and chance, could make it.
    """
    L, K = V.shape
    weakest = math.inf
    strongest = 0.0
    for k in range(K):
        energy = 0.0
        for i in range(L):
            energy += row(V, i)[k] ** 2
        weakest = min(weakest, energy)
        strongest = max(strongest, energy)
    # A loud carrier must not drown the others, so the floor follows the weakest.
    signal = weakest if weakest > 0 else strongest if strongest > 0 else 1.0
    chance = max(6 / math.sqrt(M), 1000 / M**2)
    power = 0.0
    found = ORDINARY
    for i in range(L):
        for j in range(L):
            row(Ry, i)[j] /= M
        mean[i] /= M
        excess = abs(mean[i])
        square = row(Ry, i)[i]
        for k in range(K):
            excess -= abs(row(V, i)[k])
        if M > 1 and excess > chance * math.sqrt(abs(square - mean[i] ** 2)):
            found = HAS_OFFSET
        floor[i] = FLOOR * signal / L + 1e-28 * square
        power += square
    return found if power < 1e150 else found | TOO_LARGE


@kernel(
    *[reads(float64)] * 3,
    reads(float64, 1),
    reads(int64, 1),
    int64,
    boolean,
    int64,
    writes(float64),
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
def estimate_noise(
    Y: Floats,
    V: Floats,
    Ry: Floats,
    floor: Floats,
    methods: Indices,
    first: int,
    decoded: bool,
    budget: int,
    T: Floats,
    bits: Bits,
    packed: Indices,
    BY: Floats,
    W: Floats,
    R: Floats,
    order: Indices,
    status: Bytes,
    Rz: Floats,
    raised_floor: Floats,
    control: Control,
    space: Space,
) -> int:
    """From round `first` on: decode Y under the whitener T, then make T whiten Y - V B.

    Returns FINISHED, or a round that the caller must decode into `bits`, before it calls again
    with `decoded`. That is one that float32 and `budget` leave unsettled; with no budget, any.
    T, `bits`, `packed` and `BY` carry the state; the later arrays are only room to work in.
    """
    L, M = Y.shape
    K = len(bits)
    for round_ in range(first, len(methods)):
        if round_ > first or not decoded:
            method = methods[round_]
            control[NEXT] = 0
            shortest = 0.0 if method == MMSE else SHORTEST if method == SEARCH else SQUARABLE
            ordering = MATCHED if method == MMSE else V_BLAST
            if not budget or _factor(V, T, shortest, ordering, True, False, W, R, order, space) < K:
                return round_
            if method == SEARCH:
                unsettled = _sphere(Y, W, R, order, budget, bits, status, control, space)
            else:
                unsettled = _sweep(Y, W, R, order, method == SIC, bits, status, control, space)
            if unsettled:
                return round_
        outcome = _update_residuals(Y, bits, round_ == 0, V, Ry, packed, BY, Rz, space)
        if outcome == UNCHANGED:  # so the later rounds would change nothing either
            break
        if outcome == CANCELLED:
            for i in range(L * L):
                row(Rz, 0)[i] = 0.0
            _add_residuals(Y, bits, V, Rz, raised_floor, space)
            for i in range(L * L):
                row(Rz, 0)[i] /= M
        for i in range(L):
            raised_floor[i] = floor[i] + FLOOR * row(Rz, i)[i]
        _whiten(Rz, M, raised_floor, True, T, space)
    return FINISHED


# All that a default call compiles.
DECODING = *_CALLEES, block_gains, describe_signal, estimate_noise
