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
from ....kernels.per_block.alone import gaps_alone, search_alone
from ....kernels.per_block.one_pass import decide_groups
from ....kernels.search.strip import HARD, IN_DOUBT, SETTLED
from ...noise.student import StudentNoise
from ...options import Options, checked_options
from ...plan import NO_MATRIX, ORDERING_CODES
from ...running.slabs import Slab
from ...whitening import Whitener
from ..filters import Filter, Form
from ..shared.engine import SharedOnePass, SharedSearch
from ..shared.stages import CHEAP_SEARCH, SOFT_PATIENCE, patience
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
            budget = min(options.max_nodes, CLOSE_CALL_NODES)
            self._search_in_float64(slab, status == IN_DOUBT, budget, workers)
            left = status != SETTLED
        else:
            if not options.tune:
                self._search_in_float64(slab, status == HARD, options.max_nodes, workers)
            left = status == HARD

        def search_alone(V: Floats, whitener: Whitener, alone: Slab) -> None:
            SharedSearch(V, whitener, options).find_nearest(alone, 1)

        _for_each_block(self._reader, slab, left, search_alone, workers)

    def _search_in_lanes(self, slab: Slab, workers: int) -> None:
        search = GramSearch(len(slab.Y), len(slab.bits), self._options.max_nodes)

        def search_groups(groups: Floats, part: Slab, control: Control) -> None:
            search.run(groups, part.bits, part.status, control)

        for_each_gram(self._reader, slab, SINGLE, search_groups, workers)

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

    def find_gaps(self, slab: Slab, margins: Floats, workers: int) -> None:
        assert slab.llr is not None
        gaps = slab.llr
        max_nodes = self._options.max_nodes
        K = len(slab.bits)
        left = np.ones(len(margins), np.bool_)
        budget = min(max_nodes // 2, SOFT_PATIENCE * patience(K))

        def in_a_kernel(part: Part) -> None:
            count = len(part.blocks)
            found, status = np.empty((K, count)), np.empty(count, np.uint8)
            bits = np.ascontiguousarray(slab.bits[:, part.blocks])
            problem = part.Y, part.V, part.T, bits, margins[part.blocks]
            room = *part.room_for_a_plan(), np.empty((K, K))
            gaps_alone(*problem, budget, *room, found, status, np.zeros(2, np.int64))
            gaps[:, part.blocks] = found
            left[part.blocks] = status != SETTLED

        def from_python(V: Floats, whitener: Whitener, alone: Slab) -> None:
            m = alone.first - slab.first
            engine = SharedSearch(V, whitener, checked_options("sd", max_nodes=max_nodes))
            engine.find_gaps(alone, margins[m : m + 1], 1)

        _for_each_part(self._reader, slab, left, in_a_kernel, workers)
        _for_each_block(self._reader, slab, left, from_python, workers)
