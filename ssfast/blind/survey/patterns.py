"""What the distinct columns of B say about its rows."""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Flags
from ..fit.student import StudentFit

MOST_DEPENDENT = 12  # the most rows that can be told apart when they are far from independent
VARIED = 0.8  # of the 2^K columns, which independent rows would all use
NOVEL = 0.9  # the novelty of an independent row, but for chance
BLOCKS_A_PATTERN = 16  # that it takes to count the columns reliably
PATTERNS_A_ROW = 16  # with fewer distinct columns than this, many rows could fit anything
FIXED_BIT, FREE_BIT = 0.8, 0.45  # in English, the means of a byte's top bit, and of its last five
FEWEST_PAIRS = 100  # of blocks, from which a correlation is known to within 0.1
UNRELATED = 0.25  # such a correlation, but for chance


def _column_codes(B: Bits) -> NDArray[np.int64]:
    return np.asarray((1 << np.arange(min(len(B), 62))) @ (B[:62] > 0))


def pattern_count(fit: StudentFit) -> float:
    """Return the number of equally likely columns that would have the same entropy."""
    codes = _column_codes(fit.bits)
    shares = np.bincount(np.unique(codes, return_inverse=True)[1], fit.weights) / fit.weights.sum()
    return float(np.exp(-shares @ np.log(shares + 1e-300)))


def are_independent(fit: StudentFit) -> bool:
    """Say whether its rows look like fair, independent bits, as far as this many blocks
    can show.
    """
    K, M = fit.bits.shape
    varied = pattern_count(fit) > min(VARIED * 2**K, M / BLOCKS_A_PATTERN)
    return bool(varied and fit.novelty().min() > NOVEL - 3 * K / M)


def is_overgrown(fit: StudentFit) -> bool:
    """Say whether there are so many rows for so few distinct columns that they could
    fit anything.
    """
    K, M = fit.bits.shape
    return K > MOST_DEPENDENT and pattern_count(fit) < min(PATTERNS_A_ROW * K, M / 8)


def are_unrelated(rows: Bits, others: Bits) -> Flags:
    """Say whether each row is seen to vary freely among blocks in which the others are alike."""
    codes = _column_codes(others)
    order = np.argsort(codes, kind="stable")
    alike = np.flatnonzero(np.diff(codes[order]) == 0)
    if len(alike) < FEWEST_PAIRS:
        return np.zeros(len(rows), np.bool_)
    centred = rows - rows.mean(1, keepdims=True)
    covariances = (centred[:, order[alike]] * centred[:, order[alike + 1]]).mean(1)
    return np.asarray(np.abs(covariances) < UNRELATED * centred.var(1))


def is_text_like(B: Bits, places: NDArray[np.intp]) -> bool:
    """Say whether, of the bits that few rows hold in turn, one in 8 is fixed and half are free.

    A cover's own pattern has no reason to keep time with bytes. `places` numbers the blocks.
    """
    period = 8 // math.gcd(len(B), 8)
    counts = np.bincount(places % period, minlength=period)
    if period == 1 or counts.min() < BLOCKS_A_PATTERN:
        return False
    means = np.abs([np.bincount(places % period, row, period) / counts for row in B])
    is_in_time = (means.max(1) > FIXED_BIT) & (means.min(1) < FREE_BIT)
    fixed, free = (means > FIXED_BIT).mean(), (means < FREE_BIT).mean()
    return bool(is_in_time.any() and 1 / 8 <= fixed <= 1 / 4 and free >= 1 / 2)
