"""Count one point's errors in bounded memory, and give its 95% interval.

Bits are not independent: errors come in bursts in a block, and differ between draws of the carriers
and between covers. Each of those gives an interval, and the widest bounds are kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..core.checks import Floats
from ..core.integers import ceil_div

# In place of 0.975, since the errors of draws are skewed. Set on `bench coverage`.
SKEWED_QUANTILE = 0.99


class Counts(NamedTuple):
    """One method's errors in one trial."""

    errors: int
    blocks: int
    wrong_blocks: int
    block_squares: int  # the sum of the squares of the blocks' errors
    draws: int
    draw_products: Floats  # 2 x 2: the sums of the products of the draws' errors and blocks
    worst_draw: int  # its errors
    seconds: float

    @classmethod
    def of(cls, block_errors: NDArray[np.integer], draw_length: int, seconds: float) -> "Counts":
        """Sum up blocks, of which each run of `draw_length` has one draw of the carriers."""
        M = len(block_errors)
        places = np.flatnonzero(block_errors > 0)
        wrong = block_errors[places].astype(np.int64)
        draws = ceil_div(M, draw_length)
        errors = np.bincount(places // draw_length, wrong, draws)
        blocks = np.minimum(M - draw_length * np.arange(draws), draw_length)
        both = np.array([errors, blocks], np.float64)
        block_counts = int(wrong.sum()), M, len(wrong), int(wrong @ wrong)
        return cls(*block_counts, draws, both @ both.T, int(errors.max()), seconds)


def _clopper_pearson(errors: float, bits: float, burst: float) -> tuple[float, float]:
    """Return the binomial interval, with each `burst` of errors counted as one."""
    wrong = errors / burst
    right = max(bits - errors, 0) / burst
    low = special.betaincinv(wrong, right + 1, 0.025) if wrong else 0.0
    return float(low), float(special.betaincinv(wrong + 1, right, 0.975) if right else 1.0)


class Tally:
    """The sums over one point's trials."""

    def __init__(self, K: int, covers: int, *, draws_differ: bool, least_burst: int = 0) -> None:
        """Start a tally.

        `least_burst` is the errors to allow for in a bad draw that has not yet come.
        """
        self.errors = self.blocks = self.wrong_blocks = self.trials = self.draws = 0
        self.seconds = 0.0
        self._K = K
        self._covers = np.zeros((2, covers))
        self._draws_differ = draws_differ
        self._block_squares = 0
        self._draw_products = np.zeros((2, 2))
        self._worst_draw = least_burst

    @property
    def bits(self) -> int:
        return self._K * self.blocks

    def add(self, counts: Counts) -> None:
        if self._covers.size:
            self._covers[:, self.trials % self._covers.shape[1]] += counts.errors, counts.blocks
        self._draw_products += counts.draw_products
        self._worst_draw = max(self._worst_draw, counts.worst_draw)
        self._block_squares += counts.block_squares
        self.errors += counts.errors
        self.blocks += counts.blocks
        self.wrong_blocks += counts.wrong_blocks
        self.draws += counts.draws
        self.seconds += counts.seconds
        self.trials += 1

    def wrong_draws(self) -> float:
        """Return the effective number of draws that the errors are spread over (Kish)."""
        return float(self.errors**2 / self._draw_products[0, 0]) if self.errors else 0.0

    def _variance(self, products: Floats, units: int) -> float:
        """Estimate the variance of the errors, from the spread between independent units."""
        deviation = np.array([1, -self.errors / self.blocks])
        return max(float(deviation @ products @ deviation), 0.0) * units / max(units - 1, 1)

    def _student(self, products: Floats, units: int) -> tuple[float, float]:
        """Return Student's interval on the logarithm of the rate."""
        spread = self._variance(products, units) ** 0.5 / self.errors
        freedom = max(self.blocks**2 / products[1, 1] - 1, 1)
        factor = float(np.exp(special.stdtrit(freedom, SKEWED_QUANTILE) * spread))
        ber = self.errors / self.bits
        return ber / factor, min(ber * factor, 0.5)

    def _with_one_more_bad_draw(self) -> tuple[float, float]:
        """Return an interval that allows for rare bad draws, as Fay and Feuer's (1997) does."""
        errors = self.errors + self._worst_draw
        excess = self._worst_draw - self.errors / self.draws
        burst = (self._variance(self._draw_products, self.draws) + excess**2) / errors
        bits = self.bits * (1 + 1 / self.draws)
        ber = self.errors / self.bits
        if burst <= 1:
            return ber, ber
        high = special.gammaincinv(errors / burst, SKEWED_QUANTILE) * burst / bits
        return ber, min(float(high), 0.5)

    def interval(self) -> tuple[float, float]:
        burst = self._block_squares / self.errors if self.errors else 1.0
        intervals = [_clopper_pearson(self.errors, self.bits, burst)]
        covers = self._covers.shape[1]
        if self.errors and covers > 1:
            intervals.append(self._student(self._covers @ self._covers.T, covers))
        if self._draws_differ and self.draws > 1 and self._worst_draw:
            intervals.append(self._with_one_more_bad_draw())
            if self.errors:
                intervals.append(self._student(self._draw_products, self.draws))
        lows, highs = zip(*intervals, strict=True)
        return min(lows), max(highs)
