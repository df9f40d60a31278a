"""Count one point's errors in bounded memory, and give its 95% interval.

Bits are not independent: errors come in bursts in a block, and differ between covers and between
draws of the carriers. Each of those widens the interval.
"""

import numpy as np
from scipy import special


class Tally:
    def __init__(self, covers: int, *, trials_differ: bool) -> None:
        self.errors = self.bits = self.trials = 0
        self._covers = np.zeros((2, covers))
        self._trials_differ = trials_differ
        self._block_squares = 0
        self._trial_products = np.zeros((2, 2))

    def add(self, errors: int, block_squares: int, bits: int) -> None:
        """One trial. `block_squares` is the sum of the squares of its blocks' error counts."""
        counts = np.array([errors, bits], np.float64)
        if self._covers.size:
            self._covers[:, self.trials % self._covers.shape[1]] += counts
        self._trial_products += np.outer(counts, counts)
        self._block_squares += block_squares
        self.errors = self.errors + errors
        self.bits = self.bits + bits
        self.trials = self.trials + 1

    def _binomial(self) -> tuple[float, float]:
        """Clopper and Pearson's, with a burst of errors counted as one."""
        burst = self._block_squares / self.errors if self.errors else 1.0
        wrong = self.errors / burst
        right = (self.bits - self.errors) / burst
        low = special.betaincinv(wrong, right + 1, 0.025) if wrong else 0.0
        return float(low), float(special.betaincinv(wrong + 1, right, 0.975) if right else 1.0)

    def interval(self) -> tuple[float, float]:
        low, high = self._binomial()
        covers = self._covers.shape[1]
        ber = self.errors / self.bits
        units = covers if covers > 1 else self.trials * self._trials_differ
        if units < 2 or not self.errors:
            return low, high
        # Student's interval on the logarithm of the rate, from the spread between the units.
        products = self._covers @ self._covers.T if covers > 1 else self._trial_products
        squares = max(np.array([1, -ber]) @ products @ np.array([1, -ber]), 0.0)
        spread = np.sqrt(squares * units / (units - 1)) / self.errors
        # A few long trials among short ones count for little more than their own number (Kish).
        freedom = max(self.bits**2 / products[1, 1] - 1, 1)
        factor = float(np.exp(special.stdtrit(freedom, 0.975) * spread))
        return min(low, ber / factor), max(high, min(ber * factor, 0.5))
