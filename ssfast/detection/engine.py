"""Run a plan over one slab of blocks: a float32 pass, then other kernels for what that leaves."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats, require_finite
from ..kernels.lockstep import lockstep
from ..kernels.simd.lanes import WIDTH
from ..kernels.sphere import sphere_for
from ..kernels.strip import IN_DOUBT, SETTLED
from ..kernels.sweep import sweep_for
from ..parallel import share
from .plan import NO_MATRIX, Plan

DEFAULT_MAX_NODES = 10_000_000
THREAD_WORK = 1 << 22  # multiply-adds that repay the waking of a thread
PART = 1 << 18  # elements of Y that are copied out together for another kernel

_NO_MARGINS = np.empty(0)


class Slab(NamedTuple):
    """Some consecutive blocks, float32 or float64 with contiguous rows, and their results."""

    Y: Floats
    bits: Bits
    status: NDArray[np.uint8]  # in the end 1 for an exact answer, and otherwise 0
    first: int = 0  # the first block's number, for error messages

    @classmethod
    def of(cls, Y: Floats, K: int) -> "Slab":
        return cls(Y, np.empty((K, Y.shape[1]), np.int8), np.empty(Y.shape[1], np.uint8))

    def require_finite(self) -> None:
        require_finite("Y", self.Y, range(self.first, self.first + self.Y.shape[1]))


def _float32_pass(kernel: Callable[..., int], arguments: tuple[object, ...], threads: int) -> bool:
    """Returns whether any block is left unsettled."""
    return any(share(functools.partial(kernel, *arguments), threads))


def parts_of(slab: Slab, blocks: NDArray[np.intp]) -> Iterator[tuple[NDArray[np.intp], Slab]]:
    """Copy these blocks out as float64 slabs, and each one's results back after its turn."""
    step = PART // len(slab.Y)
    for start in range(0, len(blocks), step):
        these = blocks[start : start + step]
        Y = np.ascontiguousarray(slab.Y[:, these], np.float64)
        require_finite("Y", Y, these + slab.first)
        part = Slab(Y, np.ascontiguousarray(slab.bits[:, these]), slab.status[these])
        yield these, part
        slab.bits[:, these], slab.status[these] = part.bits, part.status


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
    threads = min(workers, -(-M // WIDTH) if K > 16 else M // 256)
    results = slab.bits, slab.status, nodes, gaps
    share(lambda control: lockstep(*problem, *options, *results, control), threads)
    return nodes


def run_sweep(
    plan: Plan, slab: Slab, *, feedback: bool, workers: int, rounded: Floats | None = None
) -> None:
    """A linear detector, or with `feedback` SIC. `rounded` is Y in float32, if it is at hand."""
    K, Y = len(plan.W), slab.Y if rounded is None else rounded
    threads = min(workers, slab.Y.size * K // THREAD_WORK)
    arguments = Y, plan.W, plan.R, plan.order, feedback, slab.bits, slab.status
    if _float32_pass(sweep_for(Y.dtype), arguments, threads):
        for _, part in parts_of(slab, (slab.status == IN_DOUBT).nonzero()[0]):
            run_lockstep(plan, part, seeded=False, max_nodes=K, workers=workers)


def run_search(plan: Plan, slab: Slab, *, max_nodes: int, workers: int) -> None:
    K, M = slab.bits.shape
    threads = min(workers, -(-M // 64) if K > 16 else 8 * slab.Y.size * K // THREAD_WORK)
    arguments = slab.Y, plan.W, plan.R, plan.order, max_nodes // 2, slab.bits, slab.status
    if _float32_pass(sphere_for(slab.Y.dtype), arguments, threads):
        for _, part in parts_of(slab, (slab.status != SETTLED).nonzero()[0]):
            run_lockstep(plan, part, seeded=True, max_nodes=max_nodes, workers=workers)
