"""Estimate one noise covariance for a stack of carriers: decode, take Y - V B, and decode again."""

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Floats, Reals, real_array, require_finite, unit_for
from ...core.stacks import require_finite_stack, signal_of
from ...kernels.noise import FLOOR
from ..detectors import Centred, Detector
from ..engines.shared.ratios import StudentNoise
from ..engines.stack.engine import PerBlock, best_bits
from ..engines.stack.reader import BlockModel
from ..noise.coverage import ABSENT_GAIN, LEAST_UNMARKED_SHARE, PRESENT_GAIN
from ..noise.sampling import Sample
from ..options import Options
from ..plan import NO_MATRIX
from ..whitening import steady_whitener

ROUNDS = 3
MOST_BLOCKS, MOST_VALUES = 1 << 14, 1 << 23  # of the sample, and of its carriers


def stack_sample(shape: tuple[int, ...]) -> Sample:
    M, L, K = shape
    return Sample.of(M, min(MOST_BLOCKS, MOST_VALUES // (L * K)))


def _constant_in(Y: Floats, V: Floats) -> Floats | None:
    """The mean of Y, if it is more than any bits, and chance, could make it."""
    M = Y.shape[1]
    mean = Y.mean(1)
    chance = max(6 / M**0.5, 1000 / M**2) * Y.std(1)
    return mean if M > 1 and (np.abs(mean) > np.abs(V).sum(2).mean(0) + chance).any() else None


def _where_present(signal: Floats, Y: Floats, T: Floats) -> Floats:
    """If only part of Y is marked, zero in the other blocks. See noise/coverage.py."""
    white = T @ signal
    energies = np.einsum("lm,lm->m", white, white)
    correlations = np.einsum("lm,lm->m", white, T @ Y)
    low = np.count_nonzero(correlations < ABSENT_GAIN * energies)
    high = np.count_nonzero(correlations > (2 - ABSENT_GAIN) * energies)
    if low - high <= max(2 * (low + high) ** 0.5, LEAST_UNMARKED_SHARE * len(energies)):
        return signal
    return signal * (correlations > PRESENT_GAIN * energies)


class StackNoise:
    """From a sample of the blocks, whose numbers are `numbers`."""

    def __init__(self, Y: Reals, V: Reals, numbers: NDArray[np.intp], workers: int) -> None:
        require_finite_stack("V", V, numbers)
        require_finite("Y", Y, numbers)
        unit = unit_for(V.reshape(len(V), -1))
        Y = np.multiply(Y, unit, dtype=np.float64, order="C")
        V = V if unit == 1 else np.multiply(V, unit, dtype=np.float64)
        L, M = Y.shape
        energies = np.einsum("mlk,mlk->k", V, V, dtype=np.float64) / M
        floor = FLOOR * (energies.min() or energies.max() or 1.0) / L + 1e-28 * (Y**2).mean(1)

        def whitener_of(Z: Floats) -> Floats:
            covariance = Z @ Z.T / M
            return steady_whitener(covariance, M, floor + FLOOR * covariance.diagonal())

        offset = _constant_in(Y, V)
        centred = Y if offset is None else Y - offset[:, None]
        T = signal_whitener = whitener_of(centred)
        for _ in range(ROUNDS):
            signal = signal_of(V, best_bits(BlockModel(V, T), centred, workers))
            residuals = centred - _where_present(signal, centred, signal_whitener)
            if offset is not None:  # bits that lean one way add to the mean
                offset = offset + residuals.mean(1)
                centred = Y - offset[:, None]
                residuals -= residuals.mean(1, keepdims=True)
            T = whitener_of(residuals)
        self._offset = None if offset is None else offset / unit
        self.whitener = T * unit
        self._energies = np.square(T @ residuals).sum(0)

    def detector(self, model: BlockModel, options: Options) -> Detector:
        T = self.whitener
        student = StudentNoise(NO_MATRIX, T, self._energies) if options.soft else None
        detector = PerBlock(model._replace(noise=T), options, student)
        return detector if self._offset is None else Centred(detector, self._offset)

    @classmethod
    def sampled(cls, Y: Reals, V: Reals, workers: int) -> "StackNoise":
        sample = stack_sample(V.shape)
        carriers = real_array("V", sample.taken(V, axis=0))
        return cls(sample.taken(Y, axis=1), carriers, sample.numbers(), workers)
