"""The engines for one V in white noise whose variance changes with each block.

A block's variance only scales its distances. So one factor of V serves all the blocks, and only
their ratios need to be scaled.
"""

import functools

import numpy as np

from ...core.checks import Floats
from ...core.parallel import share
from ...kernels.search.mmse import LEAST_VARIANCE, MOST_VARIANCE, mmse_for
from ...kernels.search.strip import SETTLED
from ..options import Options
from ..running.slabs import Slab, parts_of
from .filters import Filter
from .shared.engine import SharedOnePass, SharedSearch
from .shared.passes import THREAD_WORK
from .stack.engine import StackOnePass
from .stack.reader import StackReader

SAMPLED = 33  # variances, whose median regularises the search
WIDEST_RATIO = 1e200  # of a block's variance to that median, so that no product overflows
SURE_SHARE = 1e-9  # of the largest output that a block could give: far over float64's rounding
CACHED_VALUES = 1 << 15  # in each of a few arrays that the second cache holds together


def _checked_variances(reader: StackReader) -> Floats:
    variances = np.ascontiguousarray(reader.noise, np.float64).reshape(-1)
    if not 0 < variances.min() <= variances.max() < np.inf:
        reader.whiteners(slice(0, len(variances)), len(variances))  # raises, and names the block
    return variances


class _Scaled:
    """Each block's variance, as a multiple of a typical one."""

    def __init__(self, reader: StackReader) -> None:
        self._variances = _checked_variances(reader)
        some = np.sort(self._variances[:: len(self._variances) // SAMPLED + 1])
        self._typical = float(some[len(some) // 2])
        self.whitener = self._typical**-0.5

    @functools.cached_property
    def ratios(self) -> Floats:
        with np.errstate(over="ignore"):
            return (self._variances / self._typical).clip(1 / WIDEST_RATIO, WIDEST_RATIO)


class ScaledOnePass:
    """One pass through a filter that is not regularised, and so is the same for every variance."""

    def __init__(self, reader: StackReader, filter: Filter) -> None:
        self._scaled = _Scaled(reader)
        self._engine = SharedOnePass(reader.V, self._scaled.whitener, filter)

    def run(self, slab: Slab, workers: int) -> None:
        self._engine.run(slab, workers)
        if slab.llr is not None:
            np.multiply(slab.llr, 1 / self._scaled.ratios, out=slab.llr)


class ScaledSearch:
    def __init__(self, reader: StackReader, options: Options) -> None:
        self._scaled = _Scaled(reader)
        self._engine = SharedSearch(reader.V, self._scaled.whitener, options)

    def _in_typical_noise(self, slab: Slab) -> Slab:
        """Restate a slab for noise of one typical variance.

        A block's cost is in units of its own variance, and so must its prior be.
        """
        if slab.prior is None:
            return slab
        with np.errstate(over="ignore", under="ignore"):
            return slab._replace(prior=slab.prior * self._scaled.ratios)

    def find_nearest(self, slab: Slab, workers: int) -> None:
        self._engine.find_nearest(self._in_typical_noise(slab), workers)

    def is_every_point_quicker(self, slab: Slab, clip: float) -> bool:
        return self._engine.is_every_point_quicker(self._in_typical_noise(slab), clip)

    def try_every_point(self, slab: Slab, clip: float, workers: int, *, posterior: bool) -> None:
        variances = self._scaled.ratios
        self._engine.try_every_point(slab, clip, workers, posterior=posterior, variances=variances)

    def find_ratios(self, slab: Slab, clips: Floats, workers: int) -> None:
        assert slab.llr is not None
        ratios = self._scaled.ratios
        self._engine.find_ratios(self._in_typical_noise(slab), clips * ratios, workers)
        np.divide(slab.llr, ratios, out=slab.llr)


class SpectralMmse:
    """MMSE through the singular values of V; see kernels/search/mmse.py."""

    def __init__(self, reader: StackReader, filter: Filter) -> None:
        L, K = reader.V.shape
        self._variances = _checked_variances(reader)
        self._for_doubts = StackOnePass(reader, filter)
        _, lengths, rows = np.linalg.svd(reader.V, full_matrices=K > L)
        self._unit = float(lengths[0]) or 1.0
        self._squares = np.pad(lengths / self._unit, (0, K - len(lengths))) ** 2
        self._U = np.ascontiguousarray(rows.T)
        self._W = rows @ reader.V.T / self._unit

    def run(self, slab: Slab, workers: int) -> None:
        with np.errstate(all="ignore"):  # what leaves the range of floats stays in doubt
            variances = self._variances * np.float64(self._unit) ** -2
            problem = slab.Y, variances, self._W, self._U, self._squares
            kernel = functools.partial(mmse_for(slab.Y.dtype), *problem, slab.bits, slab.status)
            doubts = share(kernel, min(workers, slab.Y.size * len(self._U) // THREAD_WORK))
            if slab.llr is not None:
                self._fill_ratios(slab.Y, variances, slab.llr)
            if not any(doubts):
                return
            for blocks, part in parts_of(slab, slab.status != SETTLED):
                self._decide_in_float64(part, variances[blocks])
        self._for_doubts.settle(slab, workers)

    def _decide_in_float64(self, slab: Slab, variances: Floats) -> None:
        inverses = 1 / (self._squares[:, None] + variances)
        outputs = self._U @ (self._W @ slab.Y * inverses)
        largest = np.sqrt(np.square(slab.Y).sum(0) * (self._squares @ np.square(inverses)))
        slab.bits[:] = np.where(outputs < 0, -1, 1)
        in_range = (variances > LEAST_VARIANCE) & (variances < MOST_VARIANCE)
        slab.status[:] = in_range & (np.abs(outputs).min(0) > SURE_SHARE * largest + 1e-150)

    def _fill_ratios(self, Y: Floats, variances: Floats, llr: Floats) -> None:
        """Fill in the ratios, each of which is twice an output over its variance.

        The steps are in place, to stay in cache.
        """
        step = CACHED_VALUES // len(llr)
        for blocks in (slice(start, start + step) for start in range(0, len(variances), step)):
            inverses = self._squares[:, None] + variances[blocks]
            np.reciprocal(inverses, out=inverses)
            outputs = self._W @ Y[:, blocks]
            outputs *= inverses
            spreads = np.square(self._U) @ inverses
            spreads *= variances[blocks] * (self._unit / 2)
            np.divide(self._U @ outputs, spreads, out=llr[:, blocks])
