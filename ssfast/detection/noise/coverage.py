"""Tell whether only some of the blocks are marked, and which.

A decoder gives bits for an unmarked block too. Its residual, y - V b, is then mostly the signal
that is not there, and would pass for noise.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Flags, Floats
from ...core.integers import ceil_div
from ...kernels.algebra.gains import RUN
from .residuals import Residuals

TESTED_RUNS = 32  # enough to see 3% of the blocks, at 2% of a picture's decoding time
GOLDEN = (5**0.5 - 1) / 2
# Clipping can halve a mark, so only a gain under this counts as a sign of none.
ABSENT_GAIN = 0.25
PRESENT_GAIN = 0.4  # a little under what clipping leaves
LEAST_UNMARKED_SHARE = 0.02  # on photographs, fewer did no measurable harm to the estimate

# The rest were set on photographs, to keep the search's errors under ZF's.
# A white sky clips a mark to half its size, which misleads the search but not ZF.
LEAST_GAIN_VARIANCE, MOST_GAIN_VARIANCE = 0.5, 1000.0
HALVED_GAINS, WHOLE_GAINS = (0.45, 0.6), (0.7, 1.3)
ERASED_SHARE, EMPTY_SHARE = 0.01, 0.25  # a block's energy over its residual's, at most
AGREEING = 12  # of a run's blocks. A host seldom gives so many alike
# Loud blocks pass for marked ones. They do no harm among so many sure blocks, or marked ones.
WIDE_IF_SURE, WIDE_IF_MARKED = 0.25, 0.85


@functools.lru_cache(maxsize=16)
def _tested_starts(M: int) -> NDArray[np.int64]:
    """Choose the runs to test. Even steps could keep to the same columns of a picture."""
    runs = np.arange(ceil_div(M, RUN))
    if len(runs) > TESTED_RUNS:
        runs = np.unique((np.arange(TESTED_RUNS) * GOLDEN % 1 * len(runs)).astype(np.int64))
    return RUN * runs


def is_partly_marked(residuals: Residuals, bits: Bits, T: Floats) -> bool:
    """Say whether some blocks hold no mark, by their gains, which are the multiples of V b that fit
    best.
    """
    Y = residuals.Y
    starts = _tested_starts(Y.shape[1])
    gains = residuals.gains(bits, T, starts)
    low = int(np.count_nonzero(gains < ABSENT_GAIN))
    least = LEAST_UNMARKED_SHARE * min(gains.size, Y.shape[1])
    if low <= least:
        return False
    # Noise raises a marked block's gain at least as often as it lowers it by as much.
    high = np.count_nonzero(gains > 2 - ABSENT_GAIN)
    by_chance = 2 * (low + high) ** 0.5
    if low - high <= max(least, by_chance):
        return False
    whole_runs = starts[starts + RUN <= Y.shape[1]]
    blocks = (whole_runs[:, None] + np.arange(RUN)).ravel()
    return not _looks_quantised(Y.take(blocks, 1), residuals.signal(bits, blocks), low)


def _looks_quantised(Y: Floats, signal: Floats, absent: int) -> bool:
    """Say whether this is a whole mark that JPEG has erased from scattered blocks."""
    energies = np.square(Y).sum(0)
    residuals = np.square(Y - signal).sum(0)
    erased = energies < ERASED_SHARE * residuals
    empty = energies < EMPTY_SHARE * residuals
    mostly_erased = 2 * np.count_nonzero(erased) > absent
    scattered = np.count_nonzero(empty.reshape(-1, RUN).all(1)) < 3
    return bool(mostly_erased and scattered and residuals[empty].sum() <= residuals[~empty].sum())


def _in_runs_within(gains: Floats, least: float, most: float) -> Flags:
    agreeing = np.count_nonzero((least < gains) & (gains < most), axis=1)
    return np.asarray((agreeing >= AGREEING).repeat(RUN))


class Coverage(NamedTuple):
    """Which blocks hold the mark, as a flag for each."""

    marked: Flags  # by its own gain
    whole: Flags  # its run surely holds the mark
    halved: Flags  # its run surely holds a clipped mark

    @classmethod
    def of(cls, residuals: Residuals, bits: Bits, T: Floats) -> "Coverage":
        M = bits.shape[1]
        gains = residuals.gains(bits, T, np.arange(0, M, RUN))
        return cls(
            gains.ravel()[:M] > PRESENT_GAIN,
            _in_runs_within(gains, *WHOLE_GAINS)[:M],
            _in_runs_within(gains, *HALVED_GAINS)[:M],
        )

    def is_wide(self) -> bool:
        """Say whether the residuals of the marked blocks can be trusted."""
        sure = self.whole | self.halved
        return bool(sure.mean() >= WIDE_IF_SURE or self.marked.mean() >= WIDE_IF_MARKED)

    def gain_variance(self) -> float:
        """Return how much of V V' to count as noise, by how much of the mark was clipped."""
        halved, whole = int(self.halved.sum()), int(self.whole.sum())
        if not whole:
            return MOST_GAIN_VARIANCE if halved else LEAST_GAIN_VARIANCE
        return min(LEAST_GAIN_VARIANCE * (1 + halved / whole) ** 2, MOST_GAIN_VARIANCE)
