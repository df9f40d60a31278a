"""How "isd" fits a given number of carriers: its starts, and the mending of one."""

import math
from collections.abc import Callable

import numpy as np

from ..checks import Bits, Floats
from .least_squares import LeastSquares, Whitened
from .loop import Run, alternate, never_stop, random_bits
from .robust import Robust
from .starts import two_valued_streams

QUIET_SHARES = 0.85, 0.6
WARM_UP_ROUNDS = 20
REAL = 0.5  # the quality, taken alone, from which a carrier is taken as real
BETTER = 1e-3  # a drop in cost that is more than the drift of the weights


class Search:
    def __init__(
        self, Y: Floats, power: Floats, data: Whitened, known: Floats | None, max_iter: int
    ) -> None:
        self._Y, self._power, self._data = Y, power, data
        self._known, self._max_iter = known, max_iter

    def run_from(
        self, B: Bits, rng: np.random.Generator, stopped: Callable[[], object] = never_stop
    ) -> Run:
        model = Robust(self._Y, self._power, self._known)
        run = alternate(model, B, self._max_iter, rng, stopped)
        model.settle(run.bits)  # so that short and long runs compare fairly
        return run._replace(cost=model.cost())

    def _settled(self, B: Bits) -> Robust:
        return Robust(self._Y, self._power).settle(B)

    def _price(self, B: Bits) -> float:
        """Nats for a block to describe Y by these bits, the bits and the carriers included."""
        L, M = self._Y.shape
        return self._settled(B).cost() + len(B) * (math.log(2) + L * math.log(M) / (2 * M))

    def quality(self, B: Bits) -> Floats:
        quality, thorough = self._settled(B).quality()
        # If the search for near points was cut short, the bits must shorten the description of Y.
        return quality if thorough or self._price(B) < self._price(B[:0]) else 0 * quality

    def start(self, number: int, K: int, rng: np.random.Generator) -> Bits:
        """ICA and M-IGLS by turns, because they fail on different data."""
        B = random_bits(rng, K, self._Y.shape[1])
        if number % 2:
            return alternate(LeastSquares(self._data, K, cancel=False), B, WARM_UP_ROUNDS, rng).bits
        narrow = number // 2 % 2  # where the mark is louder than the host, K directions hold it
        streams = two_valued_streams(self._Y, QUIET_SHARES[narrow], rng, K if narrow else None)
        B[: len(streams)] = streams[:K]
        return B

    def mended(self, run: Run, rng: np.random.Generator) -> Run:
        """Look for the worst carriers again in what the others leave, for as long as that helps."""
        K = len(run.bits)
        for _ in range(K):
            quality = self._settled(run.bits).quality_alone()
            redo = min(K, max(2, int((quality < REAL).sum())))
            worst, kept = np.split(np.argsort(quality), [redo])
            residual = self._Y - run.carriers[:, kept] @ run.bits[kept]
            streams = two_valued_streams(residual, QUIET_SHARES[0], rng)
            B = run.bits.copy()
            B[worst[: len(streams)]] = streams[:redo]
            trial = self.run_from(B, rng)
            if not trial.cost < run.cost - BETTER:
                break
            run = trial
        return run
