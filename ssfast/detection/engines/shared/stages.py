"""The exact search of a slab. Each stage takes the blocks that the one before left unsettled."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....core.floats import with_usual_errstate
from ....core.integers import ceil_div
from ....core.parallel import share
from ....kernels.hard.own_tree_search import search_hard
from ....kernels.search.sphere import sphere_for
from ....kernels.search.strip import HARD, IN_DOUBT, SETTLED
from ...plan import NO_MATRIX, Plan
from ...running.slabs import Slab, parts_of
from .degenerate import settle_degenerate
from .passes import THREAD_WORK, run_lockstep
from .tuned import QUICK, THOROUGH, Effort, own_plans, tune

CHEAP_SEARCH = 16  # carriers: with up to so many, the search costs about as much as SIC
LEAST_FOR_TUNING = 1000  # a budget of fewer nodes is spent sooner than a block is tuned
MOST_TO_LIST_TIES = 6  # carriers: so few points are compared sooner than NumPy can group them
LOCKSTEP_DEPTH = 40  # in a deeper tree, even a near tie is quicker to decide in a tree of its own


@functools.cache
def shared_budget(K: int) -> int:
    """Return the expansions after which a block leaves the shared tree.

    The deeper the tree, the surer it is that a block that has taken this many will take far more.
    """
    return max(2048, (1 << 23) // (K * K))


def threads_for(slab: Slab, workers: int) -> int:
    K, M = slab.bits.shape
    return min(workers, ceil_div(M, 64) if K > 16 else 8 * slab.Y.size * K // THREAD_WORK)


def _in_own_trees(plan: Plan, slab: Slab, effort: Effort, max_nodes: int, workers: int) -> None:
    tuning = tune(plan, slab.Y, effort, workers)
    points = slab.bits.T.copy()
    loudest_first = np.argsort(-tuning.loudness, kind="stable")  # so that no thread ends up alone
    problem = slab.Y, plan.V, plan.T, tuning.G, tuning.C, tuning.c_terms
    choices = tuning.D, tuning.orders, tuning.guesses, loudest_first, max_nodes // 2
    kernel = functools.partial(search_hard, *problem, *choices, points, slab.status)
    share(kernel, min(workers, len(points)))
    slab.bits[:] = points.T


def run_own_trees(plan: Plan, slab: Slab, *, max_nodes: int, workers: int) -> None:
    """Search the unsettled blocks, from the points in their `bits`."""
    K = len(plan.R)
    second_try = max(K**3, 16_384)  # nodes that cost about as much as a thorough tuning
    for _, part in parts_of(slab, slab.status != SETTLED):
        _in_own_trees(plan, part, QUICK, min(second_try, max_nodes), workers)
    unsettled = slab.status != SETTLED if max_nodes > second_try else slab.status == IN_DOUBT
    for _, part in parts_of(slab, unsettled):
        _in_own_trees(plan, part, THOROUGH, max_nodes, workers)
    for _, part in parts_of(slab, slab.status == IN_DOUBT):
        run_lockstep(plan, part, seeded=True, max_nodes=max_nodes, workers=workers)
    slab.status[slab.status == HARD] = 0


def search_in_float32(plan: Plan, slab: Slab, max_nodes: int, workers: int) -> bool:
    """Run the first stage on every block. Returns whether it settled them all."""
    budget = min(max_nodes // 2, shared_budget(len(plan.R)))  # an expansion evaluates two nodes
    sphere = sphere_for(slab.Y.dtype)
    prior, unit = (NO_MATRIX, 0.0) if slab.prior is None else (slab.prior, plan.scale * plan.scale)
    problem = slab.Y, plan.W, plan.R, plan.order, budget, prior, unit, slab.bits, slab.status
    if workers == 1:  # sharing would take as long as a short search
        return not sphere(*problem, np.zeros(2, np.int64))
    return not any(share(functools.partial(sphere, *problem), threads_for(slab, workers)))


def _run_later_stages(plan: Plan, slab: Slab, max_nodes: int, workers: int) -> None:
    K = len(plan.R)
    if max_nodes < LEAST_FOR_TUNING:
        for _, part in parts_of(slab, slab.status != SETTLED):
            run_lockstep(plan, part, seeded=True, max_nodes=max_nodes, workers=workers)
        return
    if K <= LOCKSTEP_DEPTH:
        budget = min(max_nodes, 2 * shared_budget(K))
        for _, part in parts_of(slab, slab.status == IN_DOUBT):
            run_lockstep(plan, part, seeded=True, max_nodes=budget, workers=workers)
    if (slab.status != SETTLED).any():
        run_own_trees(plan, slab, max_nodes=max_nodes, workers=workers)


@with_usual_errstate
def finish_search(
    plan: Plan, slab: Slab, stages: Callable[[Slab], None], *, max_nodes: int, workers: int
) -> None:
    """Decode the unsettled blocks: degenerate ones by their own means, and the rest by `stages`."""

    def search_whole(own: Plan, part: Slab) -> None:
        if not search_in_float32(own, part, max_nodes, workers):
            _run_later_stages(own, part, max_nodes, workers)

    if len(plan.R) <= MOST_TO_LIST_TIES:
        stages(slab)
        return
    search = functools.partial(run_search, max_nodes=max_nodes, workers=workers)
    is_done = settle_degenerate(plan, slab, search, search_whole)
    outcomes = slab.status[is_done]
    slab.status[is_done] = SETTLED
    stages(slab)
    slab.status[is_done] = outcomes


def run_search(plan: Plan, slab: Slab, *, max_nodes: int, workers: int) -> None:
    if not search_in_float32(plan, slab, max_nodes, workers):
        stages = functools.partial(_run_later_stages, plan, max_nodes=max_nodes, workers=workers)
        finish_search(plan, slab, stages, max_nodes=max_nodes, workers=workers)


def count_in_own_trees(
    plan: Plan, slab: Slab, *, seeded: bool, max_nodes: int, workers: int
) -> NDArray[np.int64]:
    """Give every block its own tree, and count the nodes of the lockstep search in it."""
    nodes = np.empty(len(slab.status), np.int64)
    for blocks, part in parts_of(slab, np.ones(len(nodes), np.bool_)):
        for m, own in enumerate(own_plans(plan, part.Y, workers)):
            one = Slab(part.Y[:, m : m + 1], part.bits[:, m : m + 1], part.status[m : m + 1])
            nodes[blocks[m]] = run_lockstep(
                own, one, seeded=seeded, max_nodes=max_nodes, workers=1
            )[0]
    return nodes
