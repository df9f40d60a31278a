"""The one alternation: fit a model to the bits, decode with it, and repeat.

With the least-squares model this is the paper's Algorithm 1 or 2, line for line.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits
from ...core.integers import ceil_div

Repair = Callable[[Bits, int], Bits]  # the bits, once a row that depends on others is dealt with
Packed = NDArray[np.integer]


class Model(Protocol):
    def fit(self, B: Bits) -> int:
        """Estimate V from B. Returns -1, or a row of B that depends on the earlier ones."""

    def detect(self) -> Bits:
        """Decode with the last fit. The next call may reuse the array."""

    def packed_bits(self) -> Packed:
        """The last fit's bits, several to an integer."""


class Alternation(NamedTuple):
    bits: Bits  # the model is left fitted to these
    rounds: int
    converged: bool


def random_bits(rng: np.random.Generator, K: int, M: int) -> Bits:
    packed = np.frombuffer(rng.bytes(ceil_div(K * M, 8)), np.uint8)
    return 1 - 2 * np.unpackbits(packed, count=K * M).view(np.int8).reshape(K, M)


def redrawing(rng: np.random.Generator) -> Repair:
    """For a given K."""

    def redraw(B: Bits, row: int) -> Bits:
        B[row] = random_bits(rng, 1, B.shape[1])[0]
        return B

    return redraw


def drop(B: Bits, row: int) -> Bits:
    return np.delete(B, row, axis=0)


def fit_repairing(model: Model, B: Bits, repair: Repair) -> tuple[Bits, bool]:
    """The bits that could be fitted, and whether they needed repair."""
    repaired = False
    while (row := model.fit(B)) >= 0:
        B = repair(B, row)
        repaired = True
    return B, repaired


def _blocks_changed(before: Packed, after: Packed) -> int:
    changes = np.bitwise_or.reduce(before ^ after, axis=0)
    return int(np.bitwise_count(changes.view(np.uint8)).sum())


def alternate(
    model: Model,
    B: Bits,
    max_iter: int,
    repair: Repair,
    *,
    tolerance: float = 0,
    stopped: Callable[[], object] = lambda: False,
) -> Alternation:
    """From B, until the bits repeat or at most `tolerance` blocks change; `max_iter` at most."""
    B, _ = fit_repairing(model, B, repair)
    seen = {model.packed_bits().tobytes(): 0}
    for rounds in range(1, max_iter + 1):
        if stopped() or not len(B):
            return Alternation(B, rounds - 1, False)
        before = model.packed_bits().copy() if tolerance else None
        B, repaired = fit_repairing(model, model.detect(), repair)
        earlier = seen.setdefault(model.packed_bits().tobytes(), rounds)
        if earlier < rounds:
            return Alternation(B, rounds, earlier == rounds - 1 and not repaired)
        if before is None or repaired:
            continue
        if _blocks_changed(before, model.packed_bits()) <= tolerance:
            return Alternation(B, rounds, False)
    return Alternation(B, max_iter, False)
