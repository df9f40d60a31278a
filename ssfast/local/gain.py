"""How strong a mark is, and whether it is there at all, from its blocks' G and c.

Some bits fit any block, and the mark of other carriers has as much energy as the right one. What
tells a true mark is that its own carriers fit it better than decoys do. A decoy is the carriers
turned by 45 degrees in pairs, which has the same V V'. A block's contrast is the logarithm of the
decoy's least distance over that of the carriers.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..core.checks import Bits, Flags, Floats
from ..core.stacks import signal_of
from ..detection.decoder import decode

RUN = 16  # consecutive blocks, which are judged together
LEAST_GAIN = 0.3
MOST_GAIN = 3.0
GAINS_TRIED = np.geomspace(0.33, 2.8, 10)  # any gain is within 13% of one
RIDGE = 1e-5  # of G's trace: more than float32 can have taken from any eigenvalue
MOST_SEARCHED = 12  # carriers: with more, SIC is used, since a decoy is the search's worst case

# Set on photographs and clips that the benchmark does not use.
REGULARISATION = 0.1  # of a carrier's energy, for SIC
LEAST_DISTANCE = 0.01  # of the mark's energy, so that no block counts for too much
CHANCE_CONTRAST = 0.1  # what a lattice gains over its decoy on an unmarked cover, at most
CHANCE_DEVIATION = 1.5  # of a block's contrast, times the root of K
CLEAR_CONTRAST = 0.9  # of the best runs: no other gain needs to be tried


class GainFit(NamedTuple):
    gain: float
    bits: Bits  # K x M
    contrasts: Floats  # M: each is the mean over the block's run
    score: float  # the contrast beyond chance, summed over the runs, times the root of K

    @property
    def surest(self) -> Flags:
        """The blocks of the runs that show the mark best."""
        return np.asarray(self.contrasts > max(self.contrasts.max() / 2, 0))


@functools.cache
def _turns(K: int) -> Floats:
    """Return a rotation for each block of a run. Each turns other pairs of the K carriers."""
    rng = np.random.default_rng(K)
    turns = np.tile(np.eye(K), (RUN, 1, 1))
    for turn in turns:
        for pair in rng.permutation(K)[: K // 2 * 2].reshape(-1, 2):
            turn[np.ix_(pair, pair)] = np.array([[1, 1], [-1, 1]]) / 2**0.5
    return turns


class Lattices:
    """Some blocks as |y - g A b|^2, where A'A = G and A'y = c."""

    def __init__(self, G: Floats, c: Floats) -> None:
        self._shape = c.shape
        self._run = RUN
        if c.shape[1] == 1:  # one carrier cannot be turned, so two blocks make one
            G, c = (np.pad(each.ravel(), (0, len(c) % 2)).reshape(-1, 2) for each in (G, c))
            G = G[:, :, None] * np.eye(2)
            self._run = RUN // 2
        K = c.shape[1]
        self._energies = np.einsum("mkk->m", G) + 1e-30
        lower = np.linalg.cholesky(G + RIDGE * self._energies[:, None, None] * np.eye(K))
        self._y = np.linalg.solve(lower, c[:, :, None])[:, :, 0].T.copy()
        self._A = np.ascontiguousarray(lower.swapaxes(1, 2))
        self._unmarked = np.square(self._y).sum(0)

    @functools.cached_property
    def _decoys(self) -> Floats:
        M, K, _ = self._A.shape
        return self._A @ _turns(K)[np.arange(M) % RUN]

    def _nearest(self, A: Floats, gain: float) -> Bits:
        K = len(self._y)
        variances = REGULARISATION / K * self._energies[:, None, None]
        method = "sd" if K <= MOST_SEARCHED else "sic"
        options = {"method": method, "regularize": True, "workers": 1}
        return decode(self._y / gain, A, noise_cov=variances, **options).bits  # type: ignore[arg-type]

    def _distances(self, signal: Floats, gain: float) -> Floats:
        """Return each block's distance from the signal, or from no mark if that is nearer."""
        distances = np.minimum(np.square(self._y - gain * signal).sum(0), self._unmarked)
        return np.asarray(distances + LEAST_DISTANCE * gain**2 * self._energies)

    def fit_at(self, gain: float) -> GainFit:
        """Decode at this gain, and fit a new one by least squares to the runs that show a mark."""
        bits = self._nearest(self._A, gain)
        signal = signal_of(self._A, bits)
        distances = self._distances(signal, gain)
        decoys = signal_of(self._decoys, self._nearest(self._decoys, gain))
        runs = np.arange(len(distances)) // self._run
        sizes = np.bincount(runs)
        sums = np.bincount(runs, np.log(self._distances(decoys, gain) / distances))
        K = len(bits)
        chance = CHANCE_CONTRAST * sizes + CHANCE_DEVIATION * np.sqrt(sizes / K)
        score = float(np.maximum(sums - chance, 0).sum() * K**0.5)

        contrasts = sums / sizes
        weights = np.maximum(contrasts, 0)[runs] ** 2 / distances * (distances < self._unmarked)
        if weights.any():
            correlation = weights @ (self._y * signal).sum(0)
            gain = correlation / (weights @ np.square(signal).sum(0))
        M, K = self._shape
        bits = bits.T.ravel()[: M * K].reshape(M, K).T
        gain = min(max(float(gain), LEAST_GAIN), MOST_GAIN)
        return GainFit(gain, bits, contrasts[np.arange(M) // RUN], score)

    def best_fit(self) -> GainFit:
        """Fit from a gain of 1, and unless that is clearly right, from the best of all."""
        fit = self.fit_at(1.0)
        if fit.contrasts.max() < CLEAR_CONTRAST:
            fit = max([fit, *map(self.fit_at, GAINS_TRIED)], key=lambda each: each.score)
        return self.fit_at(fit.gain)
