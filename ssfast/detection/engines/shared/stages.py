"""The exact search of a slab. Each stage takes the blocks that the one before left unsettled."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Floats
from ....core.floats import with_usual_errstate
from ....core.integers import ceil_div
from ....core.parallel import share
from ....kernels.hard.own_tree_search import search_hard
from ....kernels.search.sphere import sphere_for
from ....kernels.search.strip import HARD, IN_DOUBT, SETTLED
from ....kernels.soft.gaps import own_tree_gaps, shared_tree_gaps
from ...plan import Plan
from ...running.slabs import RATIOS_UNFINISHED, Slab, parts_of
from .degenerate import Coupling, plan_of_group, settle_degenerate
from .passes import THREAD_WORK, run_lockstep
from .tuned import QUICK, THOROUGH, Effort, own_plans, tune

CHEAP_SEARCH = 16  # carriers: with up to so many, the search costs about as much as SIC
LEAST_FOR_TUNING = 1000  # a budget of fewer nodes is spent sooner than a block is tuned
MOST_TO_LIST_TIES = 6  # carriers: so few points are compared sooner than NumPy can group them
SOFT_PATIENCE = 8  # soft output takes so many times more nodes before a block counts as hard
LOCKSTEP_DEPTH = 40  # in a deeper tree, even a near tie is quicker to decide in a tree of its own


@functools.cache
def patience(K: int) -> int:
    """Return the expansions after which a block leaves the shared tree.

    The deeper the tree, the surer it is that a block that has taken this many will take far more.
    """
    return max(2048, (1 << 23) // (K * K))


def _threads(slab: Slab, workers: int) -> int:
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


def _search_in_float32(plan: Plan, slab: Slab, max_nodes: int, workers: int) -> bool:
    """Run the first stage on every block. Returns whether it settled them all."""
    budget = min(max_nodes // 2, patience(len(plan.R)))  # an expansion evaluates two nodes
    sphere = sphere_for(slab.Y.dtype)
    problem = slab.Y, plan.W, plan.R, plan.order, budget, slab.bits, slab.status
    if workers == 1:  # sharing would take as long as a short search
        return not sphere(*problem, np.zeros(2, np.int64))
    return not any(share(functools.partial(sphere, *problem), _threads(slab, workers)))


def _run_later_stages(plan: Plan, slab: Slab, max_nodes: int, workers: int) -> None:
    K = len(plan.R)
    if max_nodes < LEAST_FOR_TUNING:
        for _, part in parts_of(slab, slab.status != SETTLED):
            run_lockstep(plan, part, seeded=True, max_nodes=max_nodes, workers=workers)
        return
    if K <= LOCKSTEP_DEPTH:
        budget = min(max_nodes, 2 * patience(K))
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
        if not _search_in_float32(own, part, max_nodes, workers):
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
    if not _search_in_float32(plan, slab, max_nodes, workers):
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


def _find_gaps_apart(
    plan: Plan, slab: Slab, margins: Floats, gaps: Floats, max_nodes: int, workers: int
) -> bool:
    """Find the gaps of each group of coupled carriers apart. Returns False if all are one group."""
    coupling = Coupling.of(plan)
    groups = coupling.groups()
    alone = coupling.is_alone()
    if len(groups) == 1 and not alone.any():
        return False
    gaps[alone] = np.minimum(4 * np.abs(coupling.correlations(plan, slab.Y)[alone]), margins)
    for columns in groups:
        own = plan_of_group(plan, columns)
        found = np.empty((len(columns), len(margins)))
        group = slab._replace(bits=slab.bits[columns])
        find_gaps(own, group, own.scale**2 * margins, found, max_nodes=max_nodes, workers=workers)
        gaps[columns] = found / own.scale**2
    return True


def find_gaps(
    plan: Plan, slab: Slab, margins: Floats, gaps: Floats, *, max_nodes: int, workers: int
) -> None:
    """Fill `gaps` for the nearest points in `slab.bits`; see kernels/soft/gaps.py.

    Both `margins` and `gaps` are squared distances in the plan's tree.
    """
    K = len(plan.R)
    if K > MOST_TO_LIST_TIES and _find_gaps_apart(plan, slab, margins, gaps, max_nodes, workers):
        return
    columns = plan.R[:, np.argsort(plan.order)]
    soft = slab._replace(status=np.empty_like(slab.status))
    problem = slab.Y.astype(np.float64, copy=False), plan.W, plan.R, columns.T @ columns, plan.order
    options = slab.bits, margins, min(max_nodes // 2, SOFT_PATIENCE * patience(K))
    kernel = functools.partial(shared_tree_gaps, *problem, *options, gaps, soft.status)
    share(kernel, _threads(slab, workers))
    if max_nodes >= LEAST_FOR_TUNING:
        for blocks, part in parts_of(soft, soft.status == HARD):
            tuning = tune(plan, part.Y, QUICK, workers)
            bounds = np.ascontiguousarray(gaps[:, blocks].T) * tuning.unit**2
            trees = (
                tuning.G,
                tuning.C,
                tuning.c_terms,
                tuning.D,
                tuning.orders,
                part.bits.T.copy(),
            )
            kernel = functools.partial(own_tree_gaps, *trees, max_nodes // 2, bounds, part.status)
            share(kernel, min(workers, len(blocks)))
            gaps[:, blocks] = bounds.T / tuning.unit**2
    for blocks, part in parts_of(soft, soft.status == IN_DOUBT):
        found = np.empty(part.bits.shape)
        run_lockstep(
            plan,
            part,
            seeded=True,
            max_nodes=max_nodes,
            workers=workers,
            margins=margins[blocks],
            gaps=found,
        )
        gaps[:, blocks] = found
    slab.status[(soft.status != SETTLED) & (slab.status == SETTLED)] = RATIOS_UNFINISHED
