"""The first stage, which takes every block: its G and c, and then its bits, a tile at a time."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Bits, Floats
from ....core.integers import ceil_div
from ....core.parallel import Control, share
from ....kernels.per_block.exhaustive import try_every_point
from ....kernels.per_block.gram import gram_for
from ....kernels.per_block.gram_search import search_groups
from ....kernels.per_block.layout import empty_groups, entry_count
from ....kernels.per_block.ordering import sort_groups, unsort_bits
from ....kernels.search.frontier import GROUP
from ....kernels.simd.control import STOP
from ...running.slabs import Slab
from ..shared.stages import shared_budget
from .reader import StackReader

CACHED_BYTES = 1 << 19  # of G and c at once: enough to hide Python's share
TILE_VALUES = 1 << 19  # of V or of the whiteners, in case they have to be copied
WHOLE_GROUPS = 32  # blocks, on any CPU
LOCKSTEP_STEPS, LOCKSTEP_DEPTH = 1 << 13, 30  # past these, a block is quicker by itself
FEW_CARRIERS = 5  # with more, the search is quicker than trying every point
SORTED_FROM = 21  # carriers: with fewer, sorting took longer than it saved
SINGLE, DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


def for_each_tile(
    work: Callable[[slice, Control], object], M: int, tile: int, workers: int
) -> None:
    """Share M blocks among threads. If several tiles fail, the first one's error is raised."""
    starts = itertools.count(0, tile)
    errors: dict[int, ValueError] = {}

    def claim_tiles(control: Control) -> None:
        while not (errors or control[STOP]) and (start := next(starts)) < M:
            try:
                work(slice(start, min(start + tile, M)), control)
            except ValueError as error:
                errors[start] = error

    share(claim_tiles, min(workers, ceil_div(M, tile)))
    if errors:
        raise errors[min(errors)]


class GramSearch:
    """The exact search from float32 groups, whose entries are sums of L terms."""

    def __init__(self, L: int, K: int, max_nodes: int) -> None:
        budget = min(max_nodes // 2, shared_budget(K))
        steps = min(LOCKSTEP_STEPS, max(budget, K)) if K <= LOCKSTEP_DEPTH else 0
        self._L = L
        self._settings = L, np.arange(K), steps, budget

    def run(self, groups: Floats, bits: Bits, status: NDArray[np.uint8], control: Control) -> None:
        """Fill in the bits and their status. The groups' entries may be reordered."""
        K, M = bits.shape
        if K <= FEW_CARRIERS:
            try_every_point(groups, self._L, bits, status)
            return
        if K < SORTED_FROM:
            search_groups(groups, *self._settings, bits, status, control)
            return
        orders = np.empty((ceil_div(M, GROUP), K * GROUP), np.int32)
        sort_groups(groups, orders)
        search_groups(groups, *self._settings, bits, status, control)
        unsort_bits(orders, bits)


def _whole_groups(blocks: int) -> int:
    return max(1, blocks // WHOLE_GROUPS) * WHOLE_GROUPS


def for_each_gram(
    reader: StackReader,
    slab: Slab,
    precision: np.dtype[np.floating],
    work: Callable[[Floats, Slab, Control], None],
    workers: int,
) -> None:
    """Form the G and c of every block, and call `work` with each batch of groups and its blocks."""
    K = len(slab.bits)
    tile = _whole_groups(TILE_VALUES // reader.block_size)
    at_once = min(tile, _whole_groups(CACHED_BYTES // (entry_count(K) * precision.itemsize)))

    def work_on_tile(blocks: slice, control: Control) -> None:
        Y, V, variances = reader.whitened(slab.Y[:, blocks], blocks)
        gram = gram_for(V.dtype, precision)
        groups = empty_groups(min(at_once, len(V)), K, precision)
        for start in range(0, len(V), at_once):
            own = slice(start, min(start + at_once, len(V)))
            gram(Y[:, own], V[own], variances[own], groups)
            work(groups, slab.cut(blocks.start + own.start, blocks.start + own.stop), control)

    for_each_tile(work_on_tile, len(slab.status), tile, workers)
