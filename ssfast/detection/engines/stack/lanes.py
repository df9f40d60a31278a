"""The first stage, which takes every block: its G and c, and then its bits, a tile at a time."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Bits, Floats
from ....core.integers import ceil_div
from ....core.parallel import Control, share
from ....kernels.algebra.factor import AS_GIVEN
from ....kernels.per_block.exhaustive import try_every_point
from ....kernels.per_block.gram import gram_for
from ....kernels.per_block.gram_search import search_groups
from ....kernels.per_block.layout import empty_groups, entry_count
from ....kernels.per_block.one_pass import decide_groups
from ....kernels.per_block.ordering import sort_groups, unsort_bits
from ....kernels.search.frontier import GROUP
from ....kernels.simd.control import STOP
from ...options import Options
from ...plan import NO_MATRIX, ORDERING_CODES
from ...running.slabs import Slab
from ..shared.stages import patience
from .reader import BlockModel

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
    """If tiles fail, the error is that of the first, for any number of threads."""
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
        budget = min(max_nodes // 2, patience(K))
        steps = min(LOCKSTEP_STEPS, max(budget, K)) if K <= LOCKSTEP_DEPTH else 0
        self._L = L
        self._settings = L, np.arange(K), steps, budget

    def run(self, groups: Floats, bits: Bits, status: NDArray[np.uint8], control: Control) -> None:
        """It may reorder the groups' entries."""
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


def decode_in_lanes(
    model: BlockModel, options: Options, slab: Slab, llr: Floats | None, workers: int
) -> None:
    """`model` is for just the slab's blocks. `llr` is for the methods other than "sd"."""
    L, K = model.V.shape[-2:]
    is_search, is_sic = options.method == "sd", options.method == "sic"
    precision = SINGLE if is_search else DOUBLE
    tile = _whole_groups(TILE_VALUES // model.block_size)
    at_once = min(tile, _whole_groups(CACHED_BYTES // (entry_count(K) * precision.itemsize)))
    search = GramSearch(L, K, options.max_nodes)
    ordering = ORDERING_CODES[options.ordering] if is_sic else AS_GIVEN
    regularize = options.regularize if is_sic else options.method == "mmse"

    def decode_tile(blocks: slice, control: Control) -> None:
        Y, V, variances = model.whitened(slab.Y[:, blocks], blocks)
        bits, status = slab.bits[:, blocks], slab.status[blocks]
        gram = gram_for(V.dtype, precision)
        groups = empty_groups(min(at_once, len(V)), K, precision)
        for start in range(0, len(V), at_once):
            own = slice(start, start + at_once)
            gram(Y[:, own], V[own], variances[own], groups)
            if is_search:
                search.run(groups, bits[:, own], status[own], control)
            else:
                ratios = NO_MATRIX if llr is None else llr[:, blocks][:, own]
                results = bits[:, own], status[own], ratios
                decide_groups(groups, L, ordering, regularize, is_sic, *results)

    for_each_tile(decode_tile, len(slab.status), tile, workers)
