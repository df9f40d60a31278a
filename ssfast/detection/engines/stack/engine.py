"""The detector for a `BlockModel`. Each stage takes the blocks that the one before left unsettled.

1. All blocks, side by side in lanes: lanes.py.
2. For "sd", a block at a time in float64, inside one kernel. It also counts nodes and finds gaps.
3. The detector of a fixed V, from Python: for hard blocks, extreme ones, and those in error.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Bits, Flags, Floats, require_finite
from ....core.parallel import Control
from ....core.stacks import signal_of
from ....kernels.per_block.alone import gaps_alone, search_alone
from ....kernels.search.strip import HARD, IN_DOUBT, SETTLED
from ...detectors import LLR_CLIP, Nodes, detector_for
from ...noise.estimate import CHEAP_SEARCH
from ...options import Options, checked_options
from ...plan import ORDERING_CODES, tree_plan
from ...running.slabs import Slab
from ..shared.ratios import StudentNoise
from ..shared.stages import SOFT_PATIENCE, find_gaps, patience
from .lanes import TILE_VALUES, decode_in_lanes, for_each_tile
from .reader import BlockModel

MOST_IN_A_PART = 256  # blocks: some milliseconds of work, so that threads finish together


class CheckedBlocks(NamedTuple):
    """Checked float64 copies of some blocks."""

    blocks: NDArray[np.intp]
    Y: Floats
    V: Floats
    T: Floats

    def whitener(self, m: int) -> float | Floats:
        return self.T[m].item() if self.T.shape[1] == 1 else self.T[m].copy()

    def room_for_a_plan(self) -> tuple[Floats, Floats, NDArray[np.int64]]:
        _, L, K = self.V.shape
        return np.empty((K, L)), np.empty((K, K)), np.empty(K, np.int64)


class _SlabDecoding:
    """The decoding of one slab, with a model of just its blocks."""

    def __init__(self, model: BlockModel, options: Options, slab: Slab, workers: int) -> None:
        self._model = model
        self._options = options
        self._slab = slab
        self._workers = workers

    def _each_part(
        self, chosen: Flags, work: Callable[[CheckedBlocks], None], most: int = MOST_IN_A_PART
    ) -> None:
        if not chosen.any():
            return
        model = self._model
        slab = self._slab
        blocks = chosen.nonzero()[0]
        L, K = model.V.shape[-2:]

        def copy_and_work(these: slice, _: Control) -> None:
            own = blocks[these]
            Y = np.ascontiguousarray(slab.Y[:, own], np.float64)
            V = model.carriers(own)
            T = model.whiteners(own, len(own)).copy()
            require_finite("Y", Y, own + slab.first)
            work(CheckedBlocks(own, Y, V, T))

        size = max(1, min(most, TILE_VALUES // (L * max(L, K))))
        for_each_tile(copy_and_work, len(blocks), size, self._workers)

    def _search_alone(self, part: CheckedBlocks, max_nodes: int, nodes: Nodes | None) -> None:
        options, slab = self._options, self._slab
        K = len(slab.bits)
        counts = np.empty(len(part.blocks), np.int64)
        found = Slab.of(part.Y, K)
        form = ORDERING_CODES[options.ordering], options.regularize, options.radius == "mmse"
        results = found.bits, found.status, counts, np.zeros(2, np.int64)
        budget = float(max(max_nodes, K))
        search_alone(part.Y, part.V, part.T, *form, budget, *part.room_for_a_plan(), *results)
        slab.bits[:, part.blocks] = found.bits
        slab.status[part.blocks] = found.status
        if nodes is not None:
            nodes[part.blocks] = counts

    def _as_fixed(self, part: CheckedBlocks, nodes: Nodes | None, llr: Floats | None) -> None:
        options = replace(self._options, soft=llr is not None)
        slab = self._slab
        for n, m in enumerate(part.blocks):
            own = slice(m, m + 1)
            one = Slab(part.Y[:, n : n + 1], slab.bits[:, own], slab.status[own], slab.first + m)
            try:
                detector = detector_for(part.V[n], part.whitener(n), options)
            except ValueError as error:
                raise ValueError(f"block {one.first}: {error}") from None
            detector.run(
                one, 1, None if nodes is None else nodes[own], None if llr is None else llr[:, own]
            )

    def one_pass(self, llr: Floats | None) -> None:
        decode_in_lanes(self._model, self._options, self._slab, llr, self._workers)
        doubtful = self._slab.status != SETTLED
        self._each_part(doubtful, lambda part: self._as_fixed(part, None, llr))

    def search(self, nodes: Nodes | None) -> None:
        options = self._options
        status = self._slab.status
        status[:] = HARD
        if nodes is None and options.radius == "sic":
            decode_in_lanes(self._model, options, self._slab, None, self._workers)
            budget = min(options.max_nodes, 2 * patience(len(self._slab.bits)))
            doubtful = status == IN_DOUBT
            self._each_part(doubtful, lambda part: self._search_alone(part, budget, None))
            left = status != SETTLED
        else:
            if not options.tune:
                every = status == HARD
                budget = options.max_nodes
                self._each_part(every, lambda part: self._search_alone(part, budget, nodes))
            left = status == HARD
        self._each_part(left, lambda part: self._as_fixed(part, nodes, None), most=1)

    def find_gaps(self, margins: Floats, gaps: Floats) -> None:
        """As in search.py, in squared whitened distance."""
        slab = self._slab
        max_nodes = self._options.max_nodes
        K = len(slab.bits)
        left = np.ones(len(margins), np.bool_)
        budget = min(max_nodes // 2, SOFT_PATIENCE * patience(K))

        def in_a_kernel(part: CheckedBlocks) -> None:
            count = len(part.blocks)
            found, status = np.empty((K, count)), np.empty(count, np.uint8)
            bits = np.ascontiguousarray(slab.bits[:, part.blocks])
            problem = part.Y, part.V, part.T, bits, margins[part.blocks]
            room = *part.room_for_a_plan(), np.empty((K, K))
            gaps_alone(*problem, budget, *room, found, status, np.zeros(2, np.int64))
            gaps[:, part.blocks] = found
            left[part.blocks] = status != SETTLED

        def as_fixed(part: CheckedBlocks) -> None:
            (m,) = part.blocks
            own = slice(m, m + 1)
            plan = tree_plan(part.V[0], part.whitener(0), search=True)
            unit = min(plan.scale, 1e150) ** 2
            one = Slab(part.Y, slab.bits[:, own], slab.status[own], slab.first + m)
            find_gaps(plan, one, unit * margins[own], gaps[:, own], max_nodes=max_nodes, workers=1)
            gaps[:, own] /= unit

        self._each_part(left, in_a_kernel)
        self._each_part(left, as_fixed, most=1)


class PerBlock:
    """With `student`, the noise was estimated, and each block's ratios follow its own loudness."""

    def __init__(
        self, model: BlockModel, options: Options, student: StudentNoise | None = None
    ) -> None:
        self._model = model
        self._options = options
        self._student = student

    def run(self, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None) -> None:
        M = len(slab.status)
        before = slab.first - self._model.first
        for start, stop in self._model.pieces(before, before + M):
            own = slice(start - before, stop - before)
            model = self._model.cut(start, stop).computed()
            piece = Slab(slab.Y[:, own], slab.bits[:, own], slab.status[own], model.first)
            counts = None if nodes is None else nodes[own]
            self._decode(model, piece, workers, counts, None if llr is None else llr[:, own])
            model.release_pages()

    def _decode(
        self, model: BlockModel, slab: Slab, workers: int, nodes: Nodes | None, llr: Floats | None
    ) -> None:
        run = _SlabDecoding(model, self._options, slab, workers)
        student = self._student
        is_search = self._options.method == "sd"
        if is_search:
            run.search(nodes)
        else:
            run.one_pass(llr)
        if llr is None or (student is None and not is_search):
            return
        if student is None:
            run.find_gaps(np.full(llr.shape[1], 2 * LLR_CLIP), llr)
            llr /= 2
        elif is_search:
            loudness = _loudness(student, model, slab.Y, slab.bits)
            run.find_gaps(student.margins(loudness, LLR_CLIP), llr)
            student.rate_gaps(llr, loudness)
        else:
            loudness = _loudness(student, model, slab.Y, self._judged_by(model, slab, workers))
            llr[:] = student.exponent * np.log1p(2 * np.abs(llr) / loudness)
        llr *= slab.bits

    def _judged_by(self, model: BlockModel, slab: Slab, workers: int) -> Bits:
        """SIC's errors spread, which its own residual shows. A linear method's do not."""
        if self._options.method == "sic":
            return slab.bits
        return best_bits(model, slab.Y, workers)


def _loudness(student: StudentNoise, model: BlockModel, Y: Floats, bits: Bits) -> Floats:
    return student.floor + np.square(student.whitener @ (Y - signal_of(model.V, bits))).sum(0)


def best_bits(model: BlockModel, Y: Floats, workers: int) -> Bits:
    """By the search where that is cheap, and otherwise by regularised SIC."""
    K = model.V.shape[-1]
    options = checked_options("sd" if K <= CHEAP_SEARCH else "sic", regularize=True)
    slab = Slab.of(Y, K)._replace(first=model.first)
    PerBlock(model, options).run(slab, workers, None, None)
    return slab.bits
