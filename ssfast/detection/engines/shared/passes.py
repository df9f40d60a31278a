"""The kernels that all methods share: the sweep and the lockstep search."""

import functools

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Floats
from ....core.integers import ceil_div
from ....core.parallel import share
from ....kernels.search.lockstep import lockstep
from ....kernels.search.strip import IN_DOUBT
from ....kernels.search.sweep import sweep_for
from ....kernels.simd.lanes import WIDTH
from ...plan import NO_MATRIX, Plan
from ...running.slabs import Slab, parts_of

THREAD_WORK = 1 << 22  # multiply-adds that repay the waking of a thread

_NO_MARGINS = np.empty(0)


def run_lockstep(
    plan: Plan,
    slab: Slab,
    *,
    seeded: bool,
    max_nodes: int,
    workers: int,
    margins: Floats = _NO_MARGINS,
    gaps: Floats = NO_MATRIX,
) -> NDArray[np.int64]:
    """Search every block, whose values must be finite. Returns the node counts."""
    K, M = slab.bits.shape
    nodes = np.empty(M, np.int64)
    problem = slab.Y.astype(np.float64, copy=False), plan.W, plan.R, plan.order, plan.V, plan.T
    options = seeded, float(max(max_nodes, K)), margins
    threads = min(workers, ceil_div(M, WIDTH) if K > 16 else M // 256)
    results = slab.bits, slab.status, nodes, gaps
    share(lambda control: lockstep(*problem, *options, *results, control), threads)
    return nodes


def run_sweep(
    plan: Plan, slab: Slab, *, feedback: bool, workers: int, rounded: Floats | None = None
) -> None:
    """Run a linear detector, or with `feedback` SIC.

    `rounded` is Y in float32, if it is at hand.
    """
    K = len(plan.W)
    Y = slab.Y if rounded is None else rounded
    threads = min(workers, slab.Y.size * K // THREAD_WORK)
    arguments = Y, plan.W, plan.R, plan.order, feedback, slab.bits, slab.status
    if any(share(functools.partial(sweep_for(Y.dtype), *arguments), threads)):
        for _, part in parts_of(slab, slab.status == IN_DOUBT):
            run_lockstep(
                plan._replace(V=NO_MATRIX), part, seeded=False, max_nodes=K, workers=workers
            )
