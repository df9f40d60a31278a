"""The two engines for one V: one pass through a filter, and the exact search."""

import functools

import numpy as np

from ....core.checks import Floats
from ....core.floats import with_usual_errstate
from ....kernels.search.strip import IN_DOUBT, SETTLED
from ...noise.student import StudentNoise
from ...options import Options
from ...plan import linear_plan, tree_plan
from ...running.slabs import Slab, parts_of
from ...whitening import Whitener
from ..filters import Filter
from .passes import run_lockstep, run_sweep
from .ratios import GaussianRatios, StudentRatios
from .soft import SharedRatios
from .stages import count_in_own_trees, finish_search, run_own_trees, run_search, search_in_float32

_ONE = np.ones(1)


class SharedOnePass:
    def __init__(
        self, V: Floats, whitener: Whitener, filter: Filter, student: StudentNoise | None = None
    ) -> None:
        self._V = V
        self._whitener = whitener
        self._plan = filter.plan(V, whitener)
        self._feedback = filter.feedback
        self._student = student

    @functools.cached_property
    def _ratios(self) -> GaussianRatios | StudentRatios:
        if self._student is None:
            return GaussianRatios(self._plan, self._V, self._whitener, feedback=self._feedback)
        return StudentRatios(self._plan, self._V, self._student, feedback=self._feedback)

    def run(self, slab: Slab, workers: int) -> None:
        run_sweep(self._plan, slab, feedback=self._feedback, workers=workers)
        if slab.llr is not None:
            self._fill_ratios(slab, workers)

    @with_usual_errstate
    def _fill_ratios(self, slab: Slab, workers: int) -> None:
        np.copysign(self._ratios.sizes(slab, workers), slab.bits, out=slab.llr)


class SharedSearch:
    def __init__(self, V: Floats, whitener: Whitener, options: Options) -> None:
        self._plan = tree_plan(
            V, whitener, options.ordering, regularize=options.regularize, search=True
        )
        self._mmse = linear_plan(V, whitener, regularize=True) if options.radius == "mmse" else None
        self._options = options

    def find_nearest(self, slab: Slab, workers: int) -> None:
        plan = self._plan
        max_nodes = self._options.max_nodes
        if slab.prior is not None:
            if slab.nodes is None:
                search_in_float32(plan, slab, max_nodes, workers)
            else:
                slab.status[:] = IN_DOUBT
            return
        seeded = self._mmse is not None
        if self._mmse is not None:
            run_sweep(self._mmse, slab, feedback=False, workers=workers)
        if self._options.tune and slab.nodes is not None:
            slab.nodes[:] = count_in_own_trees(
                plan, slab, seeded=seeded, max_nodes=max_nodes, workers=workers
            )
        elif slab.nodes is not None:
            slab.require_finite()
            slab.nodes[:] = run_lockstep(
                plan, slab, seeded=seeded, max_nodes=max_nodes, workers=workers
            )
        elif self._options.tune or seeded:
            if not seeded:
                run_sweep(plan, slab, feedback=True, workers=workers)
            slab.status[:] = IN_DOUBT
            stages = functools.partial(self._search_from_bits, workers=workers)
            finish_search(plan, slab, stages, max_nodes=max_nodes, workers=workers)
        else:
            run_search(plan, slab, max_nodes=max_nodes, workers=workers)

    def _search_from_bits(self, slab: Slab, workers: int) -> None:
        """Search the unsettled blocks in the form that the options ask for."""
        max_nodes = self._options.max_nodes
        if self._options.tune:
            run_own_trees(self._plan, slab, max_nodes=max_nodes, workers=workers)
            return
        for _, part in parts_of(slab, slab.status != SETTLED):
            run_lockstep(self._plan, part, seeded=True, max_nodes=max_nodes, workers=workers)

    @functools.cached_property
    def _ratios(self) -> SharedRatios:
        return SharedRatios(self._plan, self._options.max_nodes)

    def is_every_point_quicker(self, slab: Slab, clip: float) -> bool:
        return self._ratios.is_every_point_quicker(slab, np.broadcast_to(clip, len(slab.status)))

    def try_every_point(
        self, slab: Slab, clip: float, workers: int, *, posterior: bool, variances: Floats = _ONE
    ) -> None:
        self._ratios.try_every_point(slab, variances, clip, workers, posterior=posterior)

    def find_ratios(self, slab: Slab, clips: Floats, workers: int) -> None:
        self._ratios.find(slab, clips, workers)
