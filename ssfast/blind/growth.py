"""Find how many carriers there are: add two-valued streams for as long as they prove real."""

import math

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats
from ..detection.noise import CHEAP_SEARCH
from .looks import ROUNDS, WINDOW, above_a_gap, quiet_blocks, separate
from .patterns import is_overgrown, rounding_rows
from .robust import Robust

# For more carriers: the share of the blocks kept, and how many of the strongest directions.
RESIDUAL_LOOKS = (0.8, None), (0.4, None), (0.85, 4)
CANDIDATE = 3.0  # the score from which streams are tried together; a Gaussian one scores 1.75
EXACT = 10.0  # a score so high that the stream may owe it to rounding
LEAST_SNR, LEAST_NOVEL_SNR = 4.0, 1.5
ROUGH_ROUNDS = 20
SETTLED = 0.001  # the share of the blocks that may still change in a round


def price(model: Robust) -> float:
    """Nats for a block to describe Y by these bits, the bits and the carriers included."""
    (K, M), L = model.bits.shape, len(model.offset)
    ones = np.clip((model.bits > 0).mean(1), 1 / M, 1 - 1 / M)
    entropy = -(ones * np.log(ones) + (1 - ones) * np.log1p(-ones)).sum()
    return float(model.cost() + entropy + K * L * math.log(M) / (2 * M))


class Growth:
    """On the rows and the blocks that are thought to hold a mark."""

    def __init__(self, Y: Floats, max_iter: int, rng: np.random.Generator, faintest: float) -> None:
        """A carrier with less energy than `faintest` is not real."""
        self._faintest = faintest
        self._Y, self._max_iter, self._rng = np.ascontiguousarray(Y), max_iter, rng
        self._power = np.einsum("lm,lm->l", Y, Y) / Y.shape[1]
        self._weights = np.ones(Y.shape[1])
        self.rounds, self.converged = 0, True

    def fitted(self, B: Bits, rounds: int = 2) -> Robust:
        """Less any row that depends on the others."""
        model = Robust(self._Y, self._power, offset=True)
        model.weights = self._weights
        self._fit(model, B)
        return model.settle(model.bits, rounds - 1)

    @staticmethod
    def _fit(model: Robust, B: Bits) -> None:
        while (row := model.fit(B)) >= 0:
            B = np.delete(B, row, axis=0)

    def alternated(self, B: Bits, *, roughly: bool = True) -> Robust:
        model, self.rounds, self.converged = self.fitted(B), 0, False
        earlier, limit = B, min(self._max_iter, ROUGH_ROUNDS) if roughly else self._max_iter
        settled = SETTLED if roughly or len(B) > CHEAP_SEARCH else 0.0
        while len(model.bits) and self.rounds < limit:
            before, B = model.bits, model.decode(self._Y, roughly=roughly)
            self._fit(model, B)
            self.rounds, changed = self.rounds + 1, (B != before).any(0).mean()
            self.converged = not changed
            if changed <= settled * max(1, len(B) / 4) or np.array_equal(B, earlier):
                break
            earlier = before
        return model

    def _real(self, model: Robust) -> NDArray[np.bool_]:
        snr = model.snr()
        strong = (snr >= LEAST_SNR) & (snr * model.novelty() >= LEAST_NOVEL_SNR)
        return np.asarray(strong & ~rounding_rows(model, self._faintest))

    def pruned(self, B: Bits) -> Robust:
        """Alternate, drop the carriers that are not real, and so on until all are."""
        while True:
            model = self.alternated(B)
            real = self._real(model)
            if real.all() or is_overgrown(model):
                return model.settle(model.bits, 2)
            B = model.bits[real]

    def _with_more(
        self, model: Robust, share: float, strongest: int | None, at_least: int, room: int
    ) -> Bits:
        residual = self._Y - model.carriers() @ model.bits
        wide = len(residual) > 2 * WINDOW
        residual = residual[len(residual) // 5 :] if wide and share > 0.5 else residual
        sample = quiet_blocks(residual, share, 4096 if wide else 2048)
        streams = separate(sample[None], self._rng, strongest=strongest, rounds=ROUNDS << wide)[0]
        if streams.scores[0] > EXACT:
            streams = above_a_gap(sample, self._rng) or streams
        wanted = min(max(int((streams.scores >= CANDIDATE).sum()), 1 + wide * at_least), room)
        trial = self.fitted(np.vstack([model.bits, streams.bits(residual, wanted)]))
        return trial.bits[~rounding_rows(trial, self._faintest)]

    def _without_excess(self, model: Robust) -> Robust:
        """Several false carriers together can fit noise closely, and so each look real."""
        while len(model.bits) > 1:
            snr = model.snr() * model.novelty()
            if snr.min() > 0.6 * np.median(snr):
                break
            trial = self.pruned(np.delete(model.bits, snr.argmin(), axis=0))
            if price(trial) > price(model):
                break
            model = trial
        return model

    def grown(self, B: Bits, most: int) -> Robust:
        model, misses = self.pruned(B[:most]), 0
        while (
            0 < len(model.bits) < most and misses < len(RESIDUAL_LOOKS) and not is_overgrown(model)
        ):
            self._weights, K = model.weights, len(model.bits)
            share, strongest = RESIDUAL_LOOKS[misses]
            more = self._with_more(model, share, strongest, 0 if misses else min(K, 4), most - K)
            trial = self.pruned(more) if len(more) > K else model
            better = len(trial.bits) > K and price(trial) < price(model)
            model, misses = (trial, 0) if better else (model, misses + 1)
        return model if is_overgrown(model) else self._without_excess(model)
