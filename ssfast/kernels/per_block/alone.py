"""Decode each block of a stack by the float64 kernels of a fixed V, as if it were the only one.

That is some tens of times slower than gram_search.py. But it breaks ties, and counts the nodes
of a close call, just as a call for that block would.
"""

import math

from numba import boolean, float64, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..algebra.factor import AS_GIVEN, LONGEST, SHORTEST, SQUARABLE, factor
from ..search.lockstep import lockstep
from ..search.strip import HARD
from ..simd.aliases import Bytes, Indices, Space
from ..simd.compiler import callable_in_kernels, helper, kernel, reads, writes
from ..simd.control import NEXT, cancelled
from ..simd.memory import row

_factor, _lockstep = map(callable_in_kernels, (factor, lockstep))
POLL_WORK = 1 << 22  # nodes and multiply-adds between two looks for Ctrl-C

_PROBLEM = reads(float64), reads(float64, 3), writes(float64, 3)
_PLAN = writes(float64), writes(float64), writes(int64, 1)


@helper
def _scale_whitener(V: Floats, T: Floats, shortest: float) -> float:
    """Lift the typical length of T V to `shortest`, as plan.py does. Returns the factor.

    That is 0 for a block of so extreme a size that it takes more care.
    """
    L, K = V.shape
    energy = 0.0
    for i in range(L):
        for k in range(K):
            white = T[0, 0] * V[i, k] if len(T) == 1 else 0.0
            for j in range(i + 1 if len(T) > 1 else 0):
                white += T[i, j] * V[j, k]
            energy += white * white
    typical = math.sqrt(energy / K)
    if not SQUARABLE < typical < LONGEST:
        return 0.0
    scale = max(1.0, shortest / typical)
    for n in range(T.size):
        row(T, 0)[n] *= scale
    return scale


@kernel(
    *_PROBLEM,
    int64,
    boolean,
    boolean,
    float64,
    *_PLAN,
    writes(int8, layout="A"),
    writes(uint8, 1),
    writes(int64, 1),
    writes(int64, 1),
    calls=(factor, lockstep),
)
def search_alone(
    Y: Floats,
    V: Floats,
    T: Floats,
    ordering: int,
    regularize: bool,
    from_mmse: bool,
    max_nodes: float,
    W: Floats,
    R: Floats,
    order: Indices,
    bits: Bits,
    status: Bytes,
    nodes: Indices,
    control: Control,
    space: Space,
) -> None:
    """Factor and search each block by itself, in float64.

    Y : L x M. V : M x L x K. T : M x L x L, or M x 1 x 1. bits : K x M. status, nodes : M.

    W, R and order are room for a plan. `control` is this call's own, and so is T, which it scales.
    `status` is HARD for a block that is left out.
    """
    M, L, K = V.shape
    no_margins = R[0][:0]
    work = 0
    for m in range(M):
        if not _scale_whitener(V[m], T[m], SHORTEST if regularize else SQUARABLE):
            status[m] = HARD
            continue
        y, point = Y[:, m : m + 1], bits[:, m : m + 1]
        if from_mmse:
            _factor(V[m], T[m], 0.0, AS_GIVEN, True, True, W, R, order, space)
            for k in range(K):
                output = 0.0
                for i in range(L):
                    output += W[k, i] * Y[i, m]
                bits[k, m] = -1 if output < 0.0 else 1
        _factor(V[m], T[m], 0.0, ordering, regularize, False, W, R, order, space)
        control[NEXT] = 0
        problem = y, W, R, order, V[m], T[m], from_mmse, max_nodes, no_margins
        _lockstep(*problem, point, status[m : m + 1], nodes[m : m + 1], R, control, space)
        work += nodes[m] + L * K * K
        if work > POLL_WORK:
            work = 0
            if cancelled(control):
                return
