"""Soft output for one V. Of three kernels, the one is used that a sample shows to do least work."""

import functools

import numpy as np

from ....core.checks import Floats
from ....core.parallel import share
from ....kernels.search.strip import HARD, IN_DOUBT, SETTLED
from ....kernels.soft.every_point import TILE, ratios_of_columns
from ....kernels.soft.own_tree import ratios_in_own_trees
from ....kernels.soft.shared_tree import ratios_in_shared_tree
from ...plan import NO_MATRIX, Plan
from ...running.slabs import RATIOS_UNFINISHED, Slab, parts_of
from ...whitening import times
from .degenerate import Coupling, plan_of_group
from .passes import THREAD_WORK, run_lockstep
from .stages import (
    LEAST_FOR_TUNING,
    MOST_TO_LIST_TIES,
    search_in_float32,
    shared_budget,
    threads_for,
)
from .tuned import QUICK, tune

SOFT_BUDGET_FACTOR = 8  # soft output takes so many times more nodes before a block counts as hard
NO_ORDERS = np.empty((0, 0), np.int64)

# The kernels' costs, in nodes of the shared tree. Set on the cases of `bench soft-output`.
ALWAYS_EVERY_POINT = 8  # carriers: with no more, a search takes longer even with no node
MOST_FOR_EVERY_POINT = 14  # carriers: with more, a tree for each block is quicker
POINTS_FOR_A_NODE = 24
SEARCH_COST = 0.15  # times K^2: the nearest point, and the gaps of one or two flips
OWN_TREE_COST = 5.0  # times K^2
SAMPLED = 64  # blocks, whose nodes are counted
LEAST_TO_SAMPLE = 8 * SAMPLED


class SharedRatios:
    """The extrinsic ratios of the exact search, in the tree of one plan."""

    def __init__(self, plan: Plan, max_nodes: int) -> None:
        self._plan = plan
        self._max_nodes = max_nodes
        self._unit = min(plan.scale, 1e150) ** 2  # a squared whitened distance of 1, in the tree
        self._A = times(plan.T, plan.V)
        self._G = self._A.T @ self._A
        self._F = np.ascontiguousarray(times(plan.T.T, self._A).T)

    def is_every_point_quicker(self, slab: Slab, clips: Floats) -> bool:
        K, M = slab.bits.shape
        if K <= ALWAYS_EVERY_POINT or K > MOST_FOR_EVERY_POINT or M < LEAST_TO_SAMPLE:
            return K <= MOST_FOR_EVERY_POINT
        spare = (1 << K) / POINTS_FOR_A_NODE - SEARCH_COST * K * K
        return spare < 0 or self._sampled_nodes(slab, clips, spare) > spare

    def try_every_point(
        self, slab: Slab, variances: Floats, clip: float, workers: int, *, posterior: bool
    ) -> None:
        K, M = slab.bits.shape
        Y = slab.Y.astype(np.float64, copy=False)
        problem = Y, self._F, self._G, self._unit * variances[None], slab.prior_or_none()
        results = slab.bits, slab.status, slab.llr
        kernel = functools.partial(ratios_of_columns, *problem, clip, posterior, *results)
        share(kernel, min(workers, M // TILE, (16 * M << K) // THREAD_WORK))

    def find(self, slab: Slab, clips: Floats, workers: int) -> None:
        """Fill `slab.llr`. Each stage takes the blocks that the one before left unsettled."""
        K, M = slab.bits.shape
        if slab.prior is None and K > MOST_TO_LIST_TIES and self._find_apart(slab, clips, workers):
            return
        soft = slab._replace(status=np.full(M, HARD, np.uint8))
        own_cost = OWN_TREE_COST * K * K
        budget = min(self._max_nodes // 2, SOFT_BUDGET_FACTOR * shared_budget(K))
        if M < LEAST_TO_SAMPLE or self._sampled_nodes(slab, clips, own_cost) < own_cost:
            self._in_shared_tree(soft, clips, min(budget, int(4 * own_cost)), workers)
        for blocks, part in parts_of(soft, soft.status == HARD, whole=True):
            self._in_own_trees(part, clips[blocks], budget, workers)
        if slab.prior is None:
            is_hard = (soft.status == HARD) & (self._max_nodes >= LEAST_FOR_TUNING)
            for blocks, part in parts_of(soft, is_hard, whole=True):
                self._in_tuned_trees(part, clips[blocks], workers)
            for blocks, part in parts_of(soft, soft.status == IN_DOUBT, whole=True):
                self._in_float64(part, clips[blocks], workers)
        slab.status[(soft.status != SETTLED) & (slab.status == SETTLED)] = RATIOS_UNFINISHED

    def _sampled_nodes(self, slab: Slab, clips: Floats, enough: float) -> float:
        """Return a block's mean nodes in the shared tree, up to a few times `enough`."""
        M = len(clips)
        chosen = np.zeros(M, np.bool_)
        chosen[:: M // SAMPLED | 1] = True
        sample = slab.copy_of(np.flatnonzero(chosen)[:SAMPLED], whole=True)
        search_in_float32(self._plan, sample, int(8 * enough) + 64, workers=1)
        own_clips = clips[chosen][:SAMPLED]
        return self._in_shared_tree(sample, own_clips, int(4 * enough), workers=1) / len(own_clips)

    def _in_shared_tree(self, slab: Slab, clips: Floats, budget: int, workers: int) -> int:
        plan = self._plan
        columns = plan.R[:, np.argsort(plan.order)]
        tree = plan.W, plan.R, columns.T @ columns, plan.order, self._unit
        given = slab.Y.astype(np.float64, copy=False), *tree, slab.bits, slab.prior_or_none(), clips
        kernel = functools.partial(ratios_in_shared_tree, *given, budget, slab.llr, slab.status)
        return sum(share(kernel, threads_for(slab, workers)))

    def _in_own_trees(self, slab: Slab, clips: Floats, budget: int, workers: int) -> None:
        C = slab.Y.T @ self._F.T
        c_terms = np.abs(slab.Y).T @ np.abs(self._F).sum(0) + len(self._G) * self._G.trace()
        trees = self._G[None], C, c_terms, NO_MATRIX, NO_ORDERS, self._unit
        given = *trees, slab.bits.T.copy(), slab.prior_or_none(), clips, budget
        kernel = functools.partial(ratios_in_own_trees, *given, slab.llr, slab.status)
        share(kernel, min(workers, len(C)))

    def _in_tuned_trees(self, slab: Slab, clips: Floats, workers: int) -> None:
        tuning = tune(self._plan, slab.Y, QUICK, workers)
        unit = self._unit * tuning.unit**2
        trees = tuning.G[None], tuning.C, tuning.c_terms, tuning.D, tuning.orders, unit
        given = *trees, slab.bits.T.copy(), NO_MATRIX, clips, self._max_nodes // 2
        kernel = functools.partial(ratios_in_own_trees, *given, slab.llr, slab.status)
        share(kernel, min(workers, len(clips)))

    def _in_float64(self, slab: Slab, clips: Floats, workers: int) -> None:
        """Finish the ratios in the float64 lockstep search.

        The ratios so far are upper bounds, which keep even an infinite clip's search small.
        """
        assert slab.llr is not None
        margins = 2 * self._unit * np.fmin(clips, 1.001 * np.abs(slab.llr).max(0))
        gaps = np.empty(slab.bits.shape)
        limits = {"max_nodes": self._max_nodes, "workers": workers}
        run_lockstep(self._plan, slab, seeded=True, margins=margins, gaps=gaps, **limits)
        slab.llr[:] = gaps / (2 * self._unit) * slab.bits

    def _find_apart(self, slab: Slab, clips: Floats, workers: int) -> bool:
        """Take each group of coupled carriers by itself. Returns False if all are one group."""
        assert slab.llr is not None
        plan = self._plan
        coupling = Coupling.of(plan)
        groups = coupling.groups()
        alone = coupling.is_alone()
        if len(groups) == 1 and not alone.any():
            return False
        sizes = 2 / self._unit * np.abs(coupling.correlations(plan, slab.Y)[alone])
        slab.llr[alone] = np.minimum(sizes, clips) * slab.bits[alone]
        for columns in groups:
            own = plan_of_group(plan, columns)
            own = own._replace(scale=own.scale * plan.scale)
            found = np.empty((len(columns), len(clips)))
            group = slab._replace(bits=slab.bits[columns], llr=found)
            SharedRatios(own, self._max_nodes).find(group, clips, workers)
            slab.llr[columns] = found
        return True
