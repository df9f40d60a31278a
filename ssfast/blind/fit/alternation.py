"""What every blind loop shares: when to stop, and how to repair rows that depend on others."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits
from ...core.integers import ceil_div

Repair = Callable[[Bits, int], Bits]  # the bits, once a row that depends on others is dealt with
Packed = NDArray[np.integer]


class Estimator(Protocol):
    def fit(self, B: Bits) -> int:
        """Estimate V from B. Returns -1, or a row of B that depends on the earlier ones."""


class Model(Estimator, Protocol):
    def detect(self) -> Bits:
        """Decode with the last fit. The next call may reuse the array."""

    def packed_bits(self) -> Packed:
        """Return the last fit's bits, several to an integer."""


class Alternation(NamedTuple):
    bits: Bits  # the model is left fitted to these
    rounds: int
    converged: bool


def random_bits(rng: np.random.Generator, K: int, M: int) -> Bits:
    packed = np.frombuffer(rng.bytes(ceil_div(K * M, 8)), np.uint8)
    return 1 - 2 * np.unpackbits(packed, count=K * M).view(np.int8).reshape(K, M)


def redrawing(rng: np.random.Generator) -> Repair:
    """Return the repair that draws a dependent row anew, and so keeps K."""

    def redraw(B: Bits, row: int) -> Bits:
        B[row] = random_bits(rng, 1, B.shape[1])[0]
        return B

    return redraw


def drop(B: Bits, row: int) -> Bits:
    return np.delete(B, row, axis=0)


def fit_repairing(model: Estimator, B: Bits, repair: Repair) -> tuple[Bits, bool]:
    """Fit the model. Returns the bits that could be fitted, and whether they needed repair."""
    repaired = False
    while (row := model.fit(B)) >= 0:
        B = repair(B, row)
        repaired = True
    return B, repaired


def _blocks_changed(before: Packed, after: Packed) -> int:
    changes = np.bitwise_or.reduce(before ^ after, axis=0)
    return int(np.bitwise_count(changes.view(np.uint8)).sum())


class StoppingRule:
    """The paper's stopping criterion, which also counts the rounds of one loop.

    The loop ends when its bits repeat, when at most `tolerance` blocks have changed, after
    `max_iter` rounds, or when `stopped` says so.
    """

    def __init__(
        self, max_iter: int, *, tolerance: float = 0, stopped: Callable[[], object] = lambda: False
    ) -> None:
        self._max_iter = max_iter
        self._tolerance = tolerance
        self._stopped = stopped
        self._round_of: dict[bytes, int] = {}
        self._previous: Packed | None = None
        self._rounds = -1
        self._converged = False

    def is_met(self, bits: Packed, *, repaired: bool) -> bool:
        """Note the bits of the start or of a round, and say whether the loop should end there."""
        self._rounds += 1
        earlier = self._round_of.setdefault(bits.tobytes(), self._rounds)
        if earlier < self._rounds:
            self._converged = earlier == self._rounds - 1 and not repaired
            return True
        previous = self._previous
        self._previous = bits.copy() if self._tolerance else None
        changed = math.inf if previous is None or repaired else _blocks_changed(previous, bits)
        if changed <= self._tolerance:
            return True
        return self._rounds == self._max_iter or not len(bits) or bool(self._stopped())

    def outcome(self, B: Bits) -> Alternation:
        return Alternation(B, self._rounds, self._converged)


def alternate(model: Model, B: Bits, rule: StoppingRule, repair: Repair) -> Alternation:
    """Starting from B, fit the model to the bits and decode with it, until the rule is met."""
    while True:
        B, repaired = fit_repairing(model, B, repair)
        if rule.is_met(model.packed_bits(), repaired=repaired):
            return rule.outcome(B)
        B = model.detect()
