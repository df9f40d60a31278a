"""The two engines for stacks. Each stage takes the blocks that the one before left unsettled.

1. All blocks, side by side in lanes: lanes.py.
2. For the search, a block at a time in float64, inside one kernel.
3. The engine for one V, from Python: for hard blocks, extreme ones, and those in error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Bits, Flags, Floats, require_finite
from ....core.parallel import Control
from ....kernels.per_block.alone import search_alone
from ....kernels.per_block.counting import count_in_groups
from ....kernels.per_block.one_pass import decide_groups
from ....kernels.priors import add_priors
from ....kernels.search.strip import HARD, IN_DOUBT, SETTLED
from ....kernels.soft.every_point import ratios_of_groups
from ....kernels.soft.own_tree import ratios_in_own_trees, unpack_groups
from ...noise.student import StudentNoise
from ...options import Options, checked_options
from ...plan import NO_MATRIX, ORDERING_CODES
from ...running.slabs import RATIOS_UNFINISHED, Slab
from ...whitening import Whitener
from ..filters import Filter, Form
from ..shared.engine import SharedOnePass, SharedSearch
from ..shared.soft import MOST_FOR_EVERY_POINT, NO_ORDERS, SOFT_BUDGET_FACTOR
from ..shared.stages import CHEAP_SEARCH, shared_budget
from .lanes import DOUBLE, SINGLE, TILE_VALUES, GramSearch, for_each_gram, for_each_tile
from .reader import StackReader

MOST_IN_A_PART = 256  # blocks: some milliseconds of work, so that threads finish together
CLOSE_CALL_NODES = 1024  # a block that takes more may have very many ties


class Part(NamedTuple):
    """Checked float64 copies of some of a slab's blocks."""

    blocks: NDArray[np.intp]
    Y: Floats
    V: Floats
    T: Floats

    def room_for_a_plan(self) -> tuple[Floats, Floats, NDArray[np.int64]]:
        _, L, K = self.V.shape
        return np.empty((K, L)), np.empty((K, K)), np.empty(K, np.int64)


def _for_each_part(
    reader: StackReader,
    slab: Slab,
    chosen: Flags,
    work: Callable[[Part], None],
    workers: int,
    most: int = MOST_IN_A_PART,
) -> None:
    """Call `work` with copies of the chosen blocks, at most so many at a time."""
    if not chosen.any():
        return
    blocks = chosen.nonzero()[0]
    L, K = reader.V.shape[-2:]

    def copy_and_work(these: slice, _: Control) -> None:
        own = blocks[these]
        Y = np.ascontiguousarray(slab.Y[:, own], np.float64)
        V = reader.carriers(own)
        T = reader.whiteners(own, len(own)).copy()
        require_finite("Y", Y, own + slab.first)
        work(Part(own, Y, V, T))

    size = max(1, min(most, TILE_VALUES // (L * max(L, K))))
    for_each_tile(copy_and_work, len(blocks), size, workers)


def _for_each_block(
    reader: StackReader,
    slab: Slab,
    chosen: Flags,
    work: Callable[[Floats, Whitener, Slab], None],
    workers: int,
    most: int = 1,
) -> None:
    """Call `work` with each chosen block's carriers, its whitener, and a slab of it alone."""

    def one_by_one(part: Part) -> None:
        for n, m in enumerate(part.blocks):
            whitener = part.T[n].item() if part.T.shape[1] == 1 else part.T[n].copy()
            alone = slab.cut(m, m + 1)._replace(Y=part.Y[:, n : n + 1])
            try:
                work(part.V[n], whitener, alone)
            except ValueError as error:
                raise ValueError(f"block {alone.first}: {error}") from None

    _for_each_part(reader, slab, chosen, one_by_one, workers, most)


class StackOnePass:
    def __init__(
        self, reader: StackReader, filter: Filter, student: StudentNoise | None = None
    ) -> None:
        self._reader = reader
        self._filter = filter
        self._student = student

    def run(self, slab: Slab, workers: int) -> None:
        if self._filter.form is None:
            slab.status[:] = IN_DOUBT
        else:
            for_each_gram(self._reader, slab, DOUBLE, self._decide_in_lanes, workers)
        self.settle(slab, workers)
        if slab.llr is not None and self._student is not None:
            # SIC's errors spread, which its own residual shows. A linear method's do not.
            bits = slab.bits if self._filter.feedback else self._best_bits(slab, workers)
            loudness = self._student.loudness(slab.Y, self._reader.V, bits)
            sizes = self._student.exponent * np.log1p(2 * np.abs(slab.llr) / loudness)
            np.multiply(sizes, slab.bits, out=slab.llr)

    def settle(self, slab: Slab, workers: int) -> None:
        """Decode the blocks that are still in doubt, each as a call for it alone would."""

        def decide_alone(V: Floats, whitener: Whitener, alone: Slab) -> None:
            SharedOnePass(V, whitener, self._filter).run(alone, 1)

        doubtful = slab.status != SETTLED
        _for_each_block(self._reader, slab, doubtful, decide_alone, workers, MOST_IN_A_PART)

    def _decide_in_lanes(self, groups: Floats, slab: Slab, _: Control) -> None:
        assert self._filter.form is not None
        ordering, regularize, feedback = self._filter.form
        llr = NO_MATRIX if slab.llr is None else slab.llr
        form = ORDERING_CODES[ordering], regularize, feedback
        decide_groups(groups, len(slab.Y), *form, slab.bits, slab.status, llr)

    def _best_bits(self, slab: Slab, workers: int) -> Bits:
        """Decode by the search where that is cheap, and otherwise by regularised SIC."""
        best = Slab.of(slab.Y, len(slab.bits))._replace(first=slab.first)
        if len(slab.bits) <= CHEAP_SEARCH:
            StackSearch(self._reader, checked_options("sd")).find_nearest(best, workers)
        else:
            sic = Filter.of(Form("norm", regularize=True, feedback=True))
            StackOnePass(self._reader, sic).run(best, workers)
        return best.bits


class StackSearch:
    def __init__(self, reader: StackReader, options: Options) -> None:
        self._reader = reader
        self._options = options

    def find_nearest(self, slab: Slab, workers: int) -> None:
        options = self._options
        status = slab.status
        status[:] = HARD
        if slab.nodes is None:  # the first radius changes only the count
            self._search_in_lanes(slab, workers)
        if slab.prior is not None:
            return
        if slab.nodes is None:
            budget = min(options.max_nodes, CLOSE_CALL_NODES)
            self._search_in_float64(slab, status == IN_DOUBT, budget, workers)
            left = status != SETTLED
        else:
            if not options.tune:
                for_each_gram(self._reader, slab, DOUBLE, self._count_in_lanes, workers)
                self._search_in_float64(slab, status == HARD, options.max_nodes, workers)
            left = status == HARD

        def search_alone(V: Floats, whitener: Whitener, alone: Slab) -> None:
            SharedSearch(V, whitener, options).find_nearest(alone, 1)

        _for_each_block(self._reader, slab, left, search_alone, workers)

    def _search_in_lanes(self, slab: Slab, workers: int) -> None:
        terms = len(slab.Y) + (slab.prior is not None)
        search = GramSearch(terms, len(slab.bits), self._options.max_nodes)

        def search_groups(groups: Floats, part: Slab, control: Control) -> None:
            if part.prior is not None:
                add_priors(groups, part.prior, len(part.status))
            search.run(groups, part.bits, part.status, control)

        for_each_gram(self._reader, slab, SINGLE, search_groups, workers)

    def _count_in_lanes(self, groups: Floats, slab: Slab, control: Control) -> None:
        options = self._options
        form = ORDERING_CODES[options.ordering], options.regularize, options.radius == "mmse"
        budget = max(options.max_nodes, len(slab.bits))
        results = slab.bits, slab.status, slab.nodes
        count_in_groups(groups, len(slab.Y), *form, budget, *results, control)

    def _search_in_float64(self, slab: Slab, chosen: Flags, max_nodes: int, workers: int) -> None:
        options = self._options
        K = len(slab.bits)
        form = ORDERING_CODES[options.ordering], options.regularize, options.radius == "mmse"
        budget = float(max(max_nodes, K))

        def search_part(part: Part) -> None:
            nodes = np.empty(len(part.blocks), np.int64)
            found = Slab.of(part.Y, K)
            results = found.bits, found.status, nodes, np.zeros(2, np.int64)
            search_alone(part.Y, part.V, part.T, *form, budget, *part.room_for_a_plan(), *results)
            slab.bits[:, part.blocks] = found.bits
            slab.status[part.blocks] = found.status
            if slab.nodes is not None:
                slab.nodes[part.blocks] = nodes

        _for_each_part(self._reader, slab, chosen, search_part, workers)

    def is_every_point_quicker(self, slab: Slab, clip: float) -> bool:
        return len(slab.bits) <= MOST_FOR_EVERY_POINT

    def try_every_point(self, slab: Slab, clip: float, workers: int, *, posterior: bool) -> None:
        def try_groups(groups: Floats, part: Slab, _: Control) -> None:
            results = part.bits, part.status, part.llr
            ratios_of_groups(groups, part.prior_or_none(), clip, posterior, *results)

        for_each_gram(self._reader, slab, DOUBLE, try_groups, workers)

    def find_ratios(self, slab: Slab, clips: Floats, workers: int) -> None:
        K = len(slab.bits)
        max_nodes = self._options.max_nodes
        budget = min(max_nodes // 2, SOFT_BUDGET_FACTOR * shared_budget(K))
        soft = slab._replace(status=np.empty_like(slab.status))

        def in_own_trees(groups: Floats, part: Slab, control: Control) -> None:
            M = len(part.status)
            blocks = np.empty((M, K, K)), np.empty((M, K)), np.empty(M)
            unpack_groups(groups, *blocks)
            own = clips[part.first - slab.first :][:M]
            given = (
                *blocks,
                NO_MATRIX,
                NO_ORDERS,
                1.0,
                part.bits.T.copy(),
                part.prior_or_none(),
                own,
            )
            ratios_in_own_trees(*given, budget, part.llr, part.status, np.zeros(2, np.int64))

        def from_python(V: Floats, whitener: Whitener, alone: Slab) -> None:
            engine = SharedSearch(V, whitener, checked_options("sd", max_nodes=max_nodes))
            engine.find_ratios(alone, clips[alone.first - slab.first :][:1], 1)

        for_each_gram(self._reader, soft, DOUBLE, in_own_trees, workers)
        left = (soft.status != SETTLED) & (slab.status == SETTLED)
        if slab.prior is None:
            _for_each_block(self._reader, slab, left, from_python, workers)
        else:
            slab.status[left] = RATIOS_UNFINISHED
