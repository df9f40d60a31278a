"""Run a plan over one slab of blocks: a float32 first look, then float64 for what is in doubt."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats, require_finite
from ..kernels.frontier import GROUP, MAX_LEVELS
from ..kernels.lanes import WIDTH
from ..kernels.lockstep import lockstep
from ..kernels.sphere import sphere_for
from ..kernels.sweep import sweep_for
from ..parallel import share
from .plan import Plan

DEFAULT_MAX_NODES = 10_000_000
THREAD_WORK = 1 << 22  # multiply-adds that repay the waking of a thread
PIECE = 1 << 18  # elements of Y that get their second look together

_NO_GAPS = np.empty((0, 0))


class Slab(NamedTuple):
    """Some consecutive blocks, float32 or float64 with contiguous rows, and their results."""

    Y: NDArray[Any]
    bits: Bits
    exact: NDArray[np.uint8]
    first: int = 0  # the first block's number, for error messages

    @classmethod
    def of(cls, Y: NDArray[Any], K: int) -> "Slab":
        return cls(Y, np.empty((K, Y.shape[1]), np.int8), np.empty(Y.shape[1], np.uint8))


def _first_look(
    kernel: Callable[..., int], Y: NDArray[Any], plan: Plan, option: int, slab: Slab, threads: int
) -> bool:
    """Returns whether any block was left in doubt, with `exact` zero."""
    arguments = Y, plan.W, plan.R, plan.order, option, slab.bits, slab.exact
    return any(share(functools.partial(kernel, *arguments), threads))


def _columns(array: NDArray[Any], blocks: NDArray[np.intp]) -> NDArray[Any]:
    return np.ascontiguousarray(array[:, blocks])


def _second_look(plan: Plan, slab: Slab, seeded: bool, max_nodes: int, workers: int) -> None:
    doubtful = (slab.exact == 0).nonzero()[0]
    step = PIECE // len(slab.Y)
    for start in range(0, len(doubtful), step):
        blocks = doubtful[start : start + step]
        part = Slab(_columns(slab.Y, blocks), _columns(slab.bits, blocks), slab.exact[blocks])
        require_finite("Y", part.Y, blocks + slab.first)
        _walk(plan, part, seeded, max_nodes, workers, 0.0, _NO_GAPS)
        slab.bits[:, blocks], slab.exact[blocks] = part.bits, part.exact


def _walk(
    plan: Plan, slab: Slab, seeded: bool, max_nodes: int, workers: int, margin: float, gaps: Floats
) -> NDArray[np.int64]:
    K, M = slab.bits.shape
    nodes = np.empty(M, np.int64)
    problem = slab.Y.astype(np.float64, copy=False), plan.W, plan.R, plan.order
    options = seeded, float(max(max_nodes, K)), margin
    threads = min(workers, -(-M // WIDTH) if K > 16 else M // 256)
    results = slab.bits, slab.exact, nodes, gaps
    share(lambda control: lockstep(*problem, *options, *results, control), threads)
    return nodes


def run_sweep(
    plan: Plan, slab: Slab, feedback: bool, workers: int, rounded: NDArray[np.float32] | None = None
) -> None:
    """A linear detector, or with `feedback` SIC. `rounded` is Y in float32, if it is at hand."""
    K, Y = len(plan.W), slab.Y if rounded is None else rounded
    threads = min(workers, slab.Y.size * K // THREAD_WORK)
    if _first_look(sweep_for(Y.dtype), Y, plan, feedback, slab, threads):
        _second_look(plan, slab, False, K, workers)  # a search's first K nodes are SIC


def run_fast_search(plan: Plan, slab: Slab, max_nodes: int, workers: int) -> None:
    K, M = slab.bits.shape
    if K > MAX_LEVELS:
        run_plain_search(plan, slab, False, max_nodes, workers)
        return
    threads = min(workers, -(-M // 64) if K > 16 else 8 * slab.Y.size * K // THREAD_WORK)
    if _first_look(sphere_for(slab.Y.dtype), slab.Y, plan, GROUP * max_nodes, slab, threads):
        _second_look(plan, slab, True, max_nodes, workers)


def run_plain_search(
    plan: Plan,
    slab: Slab,
    seeded: bool,
    max_nodes: int,
    workers: int,
    margin: float = 0.0,
    gaps: Floats = _NO_GAPS,
) -> NDArray[np.int64]:
    """The scalar search's walk, for every block. Returns the node counts."""
    require_finite("Y", slab.Y, range(slab.first, slab.first + slab.Y.shape[1]))
    return _walk(plan, slab, seeded, max_nodes, workers, margin, gaps)
