"""The local model of a sound, in its short-time spectrum."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..core.checks import Floats
from ..core.integers import ceil_div
from .tiling import Tiling, runs_of

# Set on three of the six clips of `bench patterns`.
SHORTEST_WINDOW, LONGEST_WINDOW = 256, 2048  # samples; a window is about as long as a block
SMOOTHING = 3, 5  # the frames and bins whose mean power is the variance of the one in their middle
LEAST_PATTERN_POWER = 0.02  # of the mean: in a weaker bin there are only the clicks between blocks
LEAST_SHARE = 1e-9  # of its weight, that digital silence keeps
FRAME_VALUES = 1 << 20  # that are transformed at once
SAMPLED_FRAMES = 16  # of each pattern, for its spectrum


class SoundModel:
    """Each bin of the spectrum is as loud as those around it, and no quieter than a floor.

    Frame t covers the two hops before sample (t + 1) hop. The squares of the tapers sum to 1.
    """

    # Deviations in steps of 16 bits: for rounding, and for ever heavier compression.
    floors: tuple[float, ...] = 0.3, 3.0, 12.0, 50.0
    decoy_shift = 1009  # samples: a prime, and longer than a narrow band's correlation

    def __init__(self, tiling: Tiling) -> None:
        self._tiling = tiling
        window = 1 << (tiling.block.width - 1).bit_length()
        self._window = min(max(window, SHORTEST_WINDOW), LONGEST_WINDOW)
        self._hop = self._window // 2
        turns = np.sin(np.pi * (np.arange(self._window) + 0.5) / self._window) ** 2
        self._taper = np.sin(np.pi / 2 * turns).astype(np.float32)
        self._band = self._bins_of_patterns()

    def _bins_of_patterns(self) -> Floats:
        patterns = self._tiling.patterns[:, 0]
        length = min(patterns.shape[1], self._window)
        windows = sliding_window_view(patterns, length, axis=1)
        chosen = windows[:, :: max(length // 2, windows.shape[1] // SAMPLED_FRAMES, 1)]
        spectra = fft.rfft(chosen * np.hanning(length + 2)[1:-1], self._window)
        powers = np.square(np.abs(spectra)).mean(1)
        is_used = powers >= LEAST_PATTERN_POWER * powers.mean(1, keepdims=True)
        return np.asarray(is_used.any(0), np.float32)

    def _spectra(self, signal: Floats, frames: range) -> np.ndarray:
        start, stop = (frames.start - 1) * self._hop, frames.stop * self._hop
        part = np.zeros(stop - start, np.float32)
        inside = signal[0, 0, max(start, 0) : stop]
        part[max(-start, 0) :][: len(inside)] = inside
        windows = sliding_window_view(part, self._window)[:: self._hop]
        return np.asarray(fft.rfft(windows * self._taper))

    def _weights(self, floor: float, host: Floats, frames: range) -> Floats:
        reach = SMOOTHING[0] // 2
        spectra = self._spectra(host, range(frames.start - reach, frames.stop + reach))
        powers = np.square(np.abs(spectra)) / self._hop
        # Not a running sum, whose rounding would carry a loud bin into the quiet ones.
        for axis, length in enumerate(SMOOTHING):
            powers = ndimage.correlate1d(powers, np.full(length, 1 / length), axis)
        powers = powers[reach : len(powers) - reach]
        variances = powers + floor**2
        # A bin far under the floor has been emptied by a codec, and holds no mark either.
        return np.asarray(self._band * ((powers / variances) ** 2 + LEAST_SHARE) / variances)

    def _runs_of_frames(self, step: int) -> Iterator[range]:
        return runs_of(range(ceil_div(self._tiling.shape[2], self._hop) + 1), step)

    def apply(self, floor: float, signals: list[Floats], results: list[Floats]) -> None:
        hop = self._hop
        for result in results:
            result[:] = 0
        for frames in self._runs_of_frames(FRAME_VALUES // self._window):
            weights = self._weights(floor, signals[0], frames)
            for signal, result in zip(signals, results, strict=True):
                windows = fft.irfft(weights * self._spectra(signal, frames)) * self._taper
                sums = np.zeros((len(frames) + 1, hop), np.float32)
                sums[:-1] += windows[:, :hop]
                sums[1:] += windows[:, hop:]
                start = (frames.start - 1) * hop
                target = result[0, 0, max(start, 0) : frames.stop * hop]
                target += sums.ravel()[max(-start, 0) :][: len(target)]

    def _pattern_spectra(self, frames: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Return the spectra of the patterns in these frames, each cut to one block."""
        patterns = self._tiling.patterns[:, 0]
        length = self._tiling.block.width
        starts = (frames - 1) * self._hop
        ends = (np.array([blocks, blocks + 1]) * length - starts).clip(0, self._window)
        keys = np.vstack([starts % patterns.shape[1], ends]).T
        distinct, numbers = np.unique(keys, axis=0, return_inverse=True)
        phases, firsts, lasts = distinct.T[:, :, None]
        places = np.arange(self._window)
        tapers = self._taper * ((places >= firsts) & (places < lasts))
        windows = patterns[:, (phases + places) % patterns.shape[1]].astype(np.float32) * tapers
        return np.asarray(fft.rfft(windows).swapaxes(0, 1)[numbers.ravel()])

    def grams(self, floor: float, host: Floats) -> Floats:
        K, M = self._tiling.K, self._tiling.M
        length = self._tiling.block.width
        G = np.zeros((M, K, K))
        in_a_frame = self._window // length + 2  # blocks, at most
        shares = np.full(self._hop + 1, 2 / self._window, np.float32)  # by Parseval's theorem
        shares[[0, -1]] /= 2
        for frames in self._runs_of_frames(max(1, FRAME_VALUES // (K * in_a_frame * self._window))):
            roots = np.sqrt(shares * self._weights(floor, host, frames))
            starts = (np.array(frames)[:, None] - 1) * self._hop
            blocks = starts // length + np.arange(in_a_frame)
            touches = (blocks >= 0) & (blocks < M) & (blocks * length < starts + self._window)
            own, blocks = touches.nonzero()[0], blocks[touches]
            if len(own):
                spectra = self._pattern_spectra(own + frames.start, blocks) * roots[own, None]
                whitened = np.ascontiguousarray(spectra).view(np.float32)
                np.add.at(G, blocks, whitened @ whitened.swapaxes(1, 2))
        return G
