"""Estimate the covariances of Y and of its noise from Y and V alone."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Floats, Reals, require_finite, unit_for
from ...core.integers import ceil_div
from ...kernels.algebra.moments import add_moments, add_residuals, block_energies
from ...kernels.building import build
from ...kernels.noise import (
    DECODING,
    FINISHED,
    FLOOR,
    HAS_OFFSET,
    MMSE,
    SEARCH,
    SIC,
    TOO_LARGE,
    describe_signal,
    estimate_noise,
)
from ..engines.shared.passes import run_sweep
from ..engines.shared.stages import DEFAULT_MAX_NODES, patience, run_search
from ..plan import matched_plan, tree_plan
from ..running.slabs import Slab
from ..whitening import steady_whitener, try_whitening
from .coverage import MOST_GAIN_VARIANCE, Coverage, is_partly_marked
from .sampling import Sample

# With these, a large Y takes under twice the time of known noise, for about 1% more errors.
LEAST_SAMPLED, MOST_SAMPLED = 1 << 13, 1 << 16
SAMPLED_PER_ROW, SAMPLED_PART = 640, 8
ROUNDS = 4
PARTIAL_ROUNDS = 2  # more, where only some of the blocks are marked
# With more carriers, unmarked blocks take minutes to search under the true noise. So the estimate
# from all blocks, under which they take seconds, stays wherever it reads the mark alike.
DEEP_SEARCH = 40
CHEAP_SEARCH = 16  # carriers
BLOCKS_PER_ROW = 32  # with fewer, the sample Ry is too rough to use as it stands
MOST_IN_ONE_CALL = 1 << 20  # L K M: the search of a larger sample is worth a second thread
_NO_BITS = np.empty((0, 0), np.int8)


@functools.cache
def prepare_estimate(workers: int) -> None:
    """On a first run, compile its many kernels side by side."""
    build(DECODING, workers)


def sample_for(V: Floats, M: int) -> Sample:
    L, K = V.shape
    most = MOST_SAMPLED if L <= 128 else MOST_SAMPLED // 2
    if K > CHEAP_SEARCH:  # the search then takes far longer than any estimate
        return Sample.of(M, most)
    return Sample.of(M, min(max(LEAST_SAMPLED, SAMPLED_PER_ROW * L, M // SAMPLED_PART), most))


def _between_polls(M: int, size: int) -> list[slice]:
    """Pieces small enough that a kernel is back in Python in time for Ctrl-C."""
    step = max(256, (1 << 31) // size**2)
    return [slice(start, start + step) for start in range(0, M, step)]


def second_moments(Y: Floats, B: Bits, weights: Floats | None = None) -> Floats:
    """The weighted mean of s s', for s = [y; b]."""
    M = Y.shape[1]
    size = len(Y) + len(B)
    moments = np.zeros((size, size))
    weights = np.ones(M) if weights is None else weights
    for blocks in _between_polls(M, size):
        add_moments(Y[:, blocks], B[:, blocks], weights[blocks], moments)
    return moments / M


def energies(Y: Floats, B: Bits, V: Floats, whitener: Floats) -> Floats:
    """|T (y - V b)|^2 for each block."""
    result = np.empty(Y.shape[1])
    block_energies(Y.astype(np.float64, copy=False), B, np.ascontiguousarray(V), whitener, result)
    return result


def floor_for(power: Floats) -> Floats:
    """The least variance that each row is given, from the rows' mean squares."""
    return FLOOR * (power + 1e-6 / len(power) * power.sum())


def _residual_sums(Y: Floats, V: Floats, bits: Bits) -> tuple[Floats, Floats]:
    """The sums of z z' and of z, for z = y - V b. The bits may have no rows."""
    L, M = Y.shape
    products, sums = np.zeros((L, L)), np.zeros(L)
    for blocks in _between_polls(M, L):
        add_residuals(Y[:, blocks], bits[:, blocks], V, products, sums)
    return products, sums


@functools.cache
def _methods(*, from_Ry: bool, search: bool) -> NDArray[np.int64]:
    """How each round decodes."""
    later = [SIC, SEARCH] if search else [SIC] * (ROUNDS - 1)
    return np.array([MMSE if from_Ry else SIC, *later], np.int64)


class _NoiseFit(NamedTuple):
    whitener: Floats
    bits: Bits  # zero in the blocks that are not marked


class NoiseEstimate:
    """What a sample of Y says about Ry and Rz.

    If Y holds a constant, that is `offset`, and all else describes Y less the offset.
    """

    def __init__(self, Y: Reals, V: Floats, sample: Sample, workers: int) -> None:
        """`Y` holds the blocks of `sample`, side by side."""
        self._workers = workers
        self._unit = unit_for(V)
        Y = np.ascontiguousarray(Y, np.float64)
        self._V = np.ascontiguousarray(self._scaled(V))
        self._fits: dict[bool, _NoiseFit] = {}
        found = self._take(self._scaled(Y))
        if found & TOO_LARGE:
            require_finite("Y", Y, sample.numbers())
            if not self._Ry.trace() < 1e250:
                raise ValueError(
                    "Y is over 1e100 times as large as V, so no bit can be read from it"
                )
        self.offset = self._remove_offset() / self._unit if found & HAS_OFFSET else None

    @classmethod
    def sampled(cls, Y: Reals, V: Floats, workers: int) -> "NoiseEstimate":
        sample = sample_for(V, Y.shape[1])
        return cls(sample.taken(Y, axis=1), V, sample, workers)

    def _scaled(self, matrix: Floats) -> Floats:
        return matrix if self._unit == 1 else matrix * self._unit

    def _take(self, Y: Floats) -> int:
        """Make this the sample. Returns what `describe_signal` finds."""
        L, M = Y.shape
        self._Y = Y
        self._Ry, self._mean = _residual_sums(Y, self._V, _NO_BITS)
        self._floor = np.empty(L)
        found = describe_signal(M, self._V, self._Ry, self._mean, self._floor)
        rough = BLOCKS_PER_ROW * L > M
        self._signal_whitener = None if rough else try_whitening(self._Ry, worst=1 / FLOOR)
        return found

    def _remove_offset(self) -> Floats:
        """Start from the mean of Y. Bits that lean one way add to that, so correct it by turns."""
        Y, offset = self._Y, self._mean
        for _ in range(ROUNDS):
            self._take(Y - offset[:, None])
            _, sums = _residual_sums(self._Y, self._V, self._rounds(search=True).bits)
            offset = offset + sums / Y.shape[1]
        self._take(Y - offset[:, None])
        return offset

    def signal_whitener(self) -> Floats | None:
        """The whitener of the sample Ry, or None where that is too rough or singular."""
        return None if self._signal_whitener is None else self._scaled(self._signal_whitener)

    def noise_whitener(self, *, search: bool = False) -> Floats:
        """Decode, take the second moment of Y - V B, and decode again with that.

        The first round decodes by SMI-MMSE, and the others by SIC. With `search`, the last uses
        the sphere decoder instead where it is cheap, and one round fewer is enough.
        """
        return self._scaled(self._fit(search=search).whitener)

    def energies(self) -> Floats:
        """The squared whitened length of each residual that the estimate with `search` rests on."""
        whitener, bits = self._fit(search=True)
        return energies(self._Y, bits, self._V, whitener)

    def _fit(self, *, search: bool) -> _NoiseFit:
        if search not in self._fits:
            self._fits[search] = self._rounds(search=search)
        return self._fits[search]

    def _rounds(self, *, search: bool) -> _NoiseFit:
        search = search and self._V.shape[1] <= CHEAP_SEARCH
        fit = self._fit_all_blocks(search=search)
        if is_partly_marked(self._Y, fit.bits, self._V, fit.whitener):
            return self._fit_marked_blocks(fit, search=search)
        return fit

    def _whitener_of(self, covariance: Floats, blocks: int) -> Floats:
        return steady_whitener(covariance, blocks, self._floor + FLOOR * covariance.diagonal())

    def _blind_to_gain(self, gain_variance: float) -> Floats:
        """A whitener that counts some of V V' as noise. The more, the more like ZF it decodes."""
        covariance = self._Ry + gain_variance * self._V @ self._V.T
        return self._whitener_of(covariance / (1 + gain_variance), self._Y.shape[1])

    def _fit_marked_blocks(self, of_all_blocks: _NoiseFit, *, search: bool) -> _NoiseFit:
        """Start again from Ry. If many blocks hold V b, go on with their residuals alone."""
        Y, V = self._Y, self._V
        slab = Slab.of(Y, V.shape[1])
        signal_whitener = self._whitener_of(self._Ry, Y.shape[1])

        def coverage_under(T: Floats, method: int) -> Coverage:
            self._decode(slab, T, method)
            return Coverage.of(Y, slab.bits, V, signal_whitener)

        coverage = coverage_under(self._blind_to_gain(MOST_GAIN_VARIANCE), SIC)
        T = self._blind_to_gain(coverage.gain_variance())
        for _ in range(PARTIAL_ROUNDS):
            coverage = coverage_under(T, SEARCH if search else SIC)
            if not coverage.is_wide():
                break
            marked = coverage.marked
            count = int(np.count_nonzero(marked))
            products, _ = _residual_sums(Y.compress(marked, 1), V, slab.bits.compress(marked, 1))
            T = self._whitener_of(products / count, count)
        if V.shape[1] > DEEP_SEARCH:
            sure = coverage.whole | coverage.halved
            if np.array_equal(slab.bits[:, sure], of_all_blocks.bits[:, sure]):
                return of_all_blocks
        return _NoiseFit(T, slab.bits * coverage.marked)

    def _fit_all_blocks(self, *, search: bool) -> _NoiseFit:
        Y, V, start = self._Y, self._V, self._signal_whitener
        L, M = Y.shape
        K = V.shape[1]
        methods = _methods(from_Ry=start is not None, search=search)
        T = np.eye(L) / self._floor.max() ** 0.5 if start is None else start.copy()
        slab = Slab.of(Y, K)
        state = T, slab.bits, np.empty((K, ceil_div(M, 64)), np.int64), np.empty((K, L))
        plan = np.empty((K, L)), np.zeros((K, K)), np.empty(K, np.int64)
        room = *plan, slab.status, np.empty((L, L)), np.empty(L), np.zeros(2, np.int64)
        budget = patience(K) if Y.size * K <= MOST_IN_ONE_CALL else 0
        round_, decoded = 0, False
        while True:
            problem = Y, V, self._Ry, self._floor, methods, round_, decoded, budget
            round_ = estimate_noise(*problem, *state, *room)
            decoded = True
            if round_ == FINISHED:
                return _NoiseFit(T, slab.bits)
            self._decode(slab, T, methods[round_])

    def _decode(self, slab: Slab, T: Floats, method: int) -> None:
        """A round that needs threads, or more than the float32 kernels."""
        V, workers = self._V, self._workers
        if method == MMSE:
            run_sweep(matched_plan(V, T), slab, feedback=False, workers=workers)
        elif method == SIC:
            run_sweep(tree_plan(V, T), slab, feedback=True, workers=workers)
        else:
            plan = tree_plan(V, T, search=True)
            run_search(plan, slab, max_nodes=DEFAULT_MAX_NODES, workers=workers)
