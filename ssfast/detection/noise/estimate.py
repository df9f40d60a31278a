"""Estimate the noise from Y and V alone: decode, take the second moment of Y - V B, and repeat."""

import functools
from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Flags, Floats, Reals, require_finite, unit_for
from ...core.parallel import resolve_workers
from ...core.stacks import carriers_of, require_finite_stack
from ...kernels.algebra.whitener import regularise_and_whiten
from ...kernels.building import build
from ...kernels.noise import (
    DECODING,
    FLOOR,
    HAS_OFFSET,
    HAS_OUTLIERS,
    MMSE,
    OUTLIER_RATIO,
    SEARCH,
    SIC,
    TOO_LARGE,
    describe_signal,
    most_outliers,
)
from ..engines.shared.stages import CHEAP_SEARCH
from ..methods import METHODS, Estimate
from ..methods.detector import detector_for
from ..model import Model, model_of
from ..options import Options, checked_options
from ..running.slabs import Slab
from ..whitening import try_whitening
from .coverage import MOST_GAIN_VARIANCE, Coverage, is_partly_marked
from .moments import energies, residual_sums
from .residuals import Numbers, Rounds
from .sampling import Sample
from .student import StudentNoise

ROUNDS = 4
PARTIAL_ROUNDS = 2  # more, where only some of the blocks are marked
# With more carriers, unmarked blocks take minutes to search under the true noise. So the estimate
# from all blocks, under which they take seconds, stays wherever it reads the mark alike.
DEEP_SEARCH = 40
BLOCKS_PER_ROW = 32  # with fewer, the sample Ry is too rough to use as it stands
LEAST_FOR_RY = 512  # blocks: with half as many, SMI-MMSE made up to a fifth more errors

_DECODERS = {
    MMSE: checked_options("mmse"),
    SIC: checked_options("sic", ordering="vblast", regularize=True),
    SEARCH: checked_options("sd"),
}


class Noise(NamedTuple):
    covariance: Floats
    whitener: Floats
    gain_variance: float = 0.0  # see `Model`

    def applied_to(self, model: Model) -> Model:
        return model.changed(noise=self.whitener, gain_variance=self.gain_variance)


class FittedNoise(NamedTuple):
    """An estimate of the noise, with all that a detector takes from it."""

    noise: Noise
    offset: Floats | None
    student: StudentNoise | None

    def applied_to(self, model: Model) -> Model:
        return self.noise.applied_to(model).changed(offset=self.offset, student=self.student)


class _Fit(NamedTuple):
    noise: Noise
    bits: Bits  # zero in the blocks that are not marked


@functools.cache
def prepare_estimate(workers: int | None) -> None:
    """On a first run, compile the many kernels of the estimate side by side."""
    build(DECODING, resolve_workers(workers))


@functools.cache
def _steps(*, from_Ry: bool, search: bool) -> Numbers:
    """Return how each round decodes. With the search, one round fewer is enough."""
    later = [SIC, SEARCH] if search else [SIC] * (ROUNDS - 1)
    return np.array([MMSE if from_Ry else SIC, *later], np.int64)


class NoiseEstimate:
    """What a sample of Y says about its noise.

    The work is done in units in which the squares of V do not underflow. A constant in Y is taken
    out first, and so are a few blocks that are far louder than the rest.
    """

    def __init__(self, Y: Reals, model: Model, sample: Sample, workers: int) -> None:
        """Start an estimate. `Y` and `model` have just the blocks of `sample`."""
        self._workers = workers
        self._fits: dict[bool, _Fit] = {}
        given_stacks = model.stacks
        self._unit = unit_for(model.V)
        Y = np.ascontiguousarray(Y, np.float64)
        if self._unit != 1:
            model = model_of(np.multiply(model.V, self._unit, dtype=np.float64))
        self._model = model
        found = self._take(Y if self._unit == 1 else Y * self._unit)
        if found & TOO_LARGE:
            for name, stack in given_stacks.items():
                require_finite_stack(name, stack, sample.numbers())
            require_finite("Y", Y, sample.numbers())
        if found & HAS_OUTLIERS:
            found = self._take(self._without_outliers(self._Y))
        if found & TOO_LARGE and not self._Ry.trace() < 1e250:
            raise ValueError("Y is over 1e100 times as large as V, so no bit can be read from it")
        self._offset = self._remove_offset() / self._unit if found & HAS_OFFSET else None

    @classmethod
    def sampled(cls, Y: Reals, model: Model, workers: int) -> "NoiseEstimate":
        """Estimate from a sample of all the blocks of Y."""
        sample = model.sample(Y.shape[1])
        return cls(sample.taken(Y, axis=1), model.taken(sample).computed(), sample, workers)

    def fitted(self, options: Options) -> FittedNoise:
        """Return the noise that the method of these options decodes with."""
        student = None
        if options.soft:
            (_, T, _), bits = self._fit(search=True)
            student = StudentNoise(T * self._unit, energies(self._Y, bits, self._model.V, T))
        return FittedNoise(self.noise(METHODS[options.method].estimate), self._offset, student)

    def noise(self, estimate: Estimate) -> Noise:
        """Return Rz and its whitener, in the caller's units."""
        # Where each block has its own carriers, Ry is the covariance of none of them.
        has_Ry = self._signal_whitener is not None and not self._model.stacks
        if estimate == "Ry" and has_Ry and self._Y.shape[1] >= LEAST_FOR_RY:
            noise = self._implied_by_Ry()
        else:
            noise = self._fit(search=estimate == "search").noise
        if self._unit == 1:
            return noise
        covariance = noise.covariance / self._unit / self._unit
        return Noise(covariance, noise.whitener * self._unit, noise.gain_variance)

    def _take(self, Y: Floats) -> int:
        """Make this the sample. Returns what `describe_signal` finds in it."""
        L, M = Y.shape
        self._Y = Y
        self._residuals = self._model.residuals(Y)
        self._Ry, self._mean = residual_sums(Y)
        self._floor = np.empty(L)
        sizes = self._residuals.carrier_sizes()
        found = describe_signal(Y, sizes, self._Ry, self._mean, self._floor)
        rough = BLOCKS_PER_ROW * L > M
        self._signal_whitener = None if rough else try_whitening(self._Ry, worst=1 / FLOOR)
        return found

    def _without_outliers(self, Y: Floats) -> Floats:
        """Leave clicks and hot pixels out of Y and of the model, or they would swamp Rz."""
        weights = 1 / (self._Ry.diagonal() + 1e-300)
        signal = weights @ np.square(self._residuals.carrier_sizes()).sum(1)
        loudness = np.maximum(np.einsum("l,lm,lm->m", weights, self._Y, self._Y), signal)
        rank = len(loudness) - 1 - most_outliers(len(loudness))
        kept = loudness <= OUTLIER_RATIO * np.partition(loudness, rank)[rank]
        stacks = {name: stack[kept] for name, stack in self._model.stacks.items()}
        self._model = self._model.with_stacks(stacks)
        return Y.compress(kept, 1)

    def _remove_offset(self) -> Floats:
        """Start from the mean of Y. Bits that lean one way add to that, so correct it by turns."""
        Y, offset = self._Y, self._mean
        if self._take(Y - offset[:, None]) & HAS_OUTLIERS:  # which the constant had hidden
            Y = self._without_outliers(Y)
            offset = Y.mean(1)
            self._take(Y - offset[:, None])
        for _ in range(ROUNDS):
            bits = self._rounds(search=True).bits
            offset = offset + residual_sums(self._Y, bits, self._model.V).values / Y.shape[1]
            self._take(Y - offset[:, None])
        return offset

    def _implied_by_Ry(self) -> Noise:
        """Return Ry - V V', with Ry scaled up until that is positive definite.

        For any scale, ZF and MMSE under this noise have the signs of the paper's filters from Ry.
        """
        V = self._residuals.common_carriers
        signal = V @ V.T
        covariance = self._Ry - signal
        excess = 3 * (V.shape[1] / self._Y.shape[1]) ** 0.5  # B B' / M is about so far from I
        while (whitener := try_whitening(covariance, worst=1 / FLOOR)) is None:
            covariance = (1 + excess) * self._Ry - signal
            excess *= 4
        return Noise(covariance, whitener)

    def _fit(self, *, search: bool) -> _Fit:
        search = search and self._model.V.shape[-1] <= CHEAP_SEARCH
        if search not in self._fits:
            self._fits[search] = self._rounds(search=search)
        return self._fits[search]

    def _rounds(self, *, search: bool) -> _Fit:
        search = search and self._model.V.shape[-1] <= CHEAP_SEARCH
        fit = self._fit_all_blocks(search=search)
        if is_partly_marked(self._residuals, fit.bits, fit.noise.whitener):
            return self._fit_marked_blocks(fit, search=search)
        return fit

    def _fit_all_blocks(self, *, search: bool) -> _Fit:
        """Estimate the noise from all the blocks of the sample.

        The first round decodes by SMI-MMSE, or as in white noise if Ry is too rough for that.
        """
        L, M = self._Y.shape
        start = self._signal_whitener
        steps = _steps(from_Ry=start is not None, search=search)
        T = np.eye(L) / self._floor.max() ** 0.5 if start is None else start.copy()
        slab = Slab.of(self._Y, self._model.V.shape[-1])
        noise = Noise(np.empty((L, L)), T)
        rounds = Rounds(self._Ry, self._floor, slab, noise.covariance, noise.whitener)
        round_ = 0
        while (round_ := self._residuals.run_in_kernel(steps, round_, rounds)) < len(steps):
            step = steps[round_]
            self._decode(slab, self._implied_by_Ry() if step == MMSE else noise, step)
            Rz = self._residuals.second_moment(rounds, is_first=round_ == 0)
            if Rz is None:  # so the later rounds would change nothing either
                break
            noise.covariance[:], noise.whitener[:], _ = self._regularised(Rz, M)
            round_ += 1
        return _Fit(noise, slab.bits)

    def _fit_marked_blocks(self, of_all_blocks: _Fit, *, search: bool) -> _Fit:
        """Start again from Ry. If many blocks hold V b, go on with their residuals alone."""
        K = self._model.V.shape[-1]
        slab = Slab.of(self._Y, K)
        signal_whitener = self._regularised(self._Ry, self._Y.shape[1]).whitener

        def coverage_under(noise: Noise, step: int) -> Coverage:
            self._decode(slab, noise, step)
            return Coverage.of(self._residuals, slab.bits, signal_whitener)

        coverage = coverage_under(self._blind_to_gain(MOST_GAIN_VARIANCE), SIC)
        gain_variance = coverage.gain_variance()
        noise = self._blind_to_gain(gain_variance)
        if coverage.halved.any():  # only a clipped mark repays a covariance for each block
            noise = noise._replace(gain_variance=gain_variance / (1 + gain_variance))
        for _ in range(PARTIAL_ROUNDS):
            coverage = coverage_under(noise, SEARCH if search else SIC)
            if not coverage.is_wide():
                break
            noise = self._noise_of_blocks(coverage.marked, slab.bits)
        if K > DEEP_SEARCH:
            sure = coverage.whole | coverage.halved
            if np.array_equal(slab.bits[:, sure], of_all_blocks.bits[:, sure]):
                return of_all_blocks
        return _Fit(noise, slab.bits * coverage.marked)

    def _noise_of_blocks(self, chosen: Flags, bits: Bits) -> Noise:
        count = int(np.count_nonzero(chosen))
        V = carriers_of(self._model.V, chosen)
        sums = residual_sums(self._Y.compress(chosen, 1), bits.compress(chosen, 1), V)
        return self._regularised(sums.products / count, count)

    def _blind_to_gain(self, gain_variance: float) -> Noise:
        """Count some of V V' as noise. The more of it, the more like ZF a detector decodes."""
        V = self._residuals.common_carriers
        covariance = self._Ry + gain_variance * V @ V.T
        return self._regularised(covariance / (1 + gain_variance), self._Y.shape[1])

    def _regularised(self, moment: Floats, blocks: int) -> Noise:
        covariance, T = np.empty(moment.shape), np.empty(moment.shape)
        regularise_and_whiten(moment, blocks, self._floor, np.empty(len(moment)), covariance, T)
        return Noise(covariance, T)

    def _decode(self, slab: Slab, noise: Noise, step: int) -> None:
        detector_for(noise.applied_to(self._model), _DECODERS[step]).run(slab, self._workers)
