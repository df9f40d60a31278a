"""Estimate the covariances of Y and of its noise from Y and V alone."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats, Reals, require_finite, unit_for
from ..kernels.algebra.moments import add_moments, add_residuals, block_energies
from ..kernels.building import build
from ..kernels.noise import (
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
from .engine import run_sweep
from .plan import matched_plan, tree_plan
from .search import DEFAULT_MAX_NODES, patience, run_search
from .slabs import Slab, release_pages
from .whitening import try_whitening

SAMPLE_RUNS, RUN = 256, 256  # a huge Y is sampled in runs of consecutive blocks
ROUNDS, SEARCH_ROUNDS = 4, 3
CHEAP_SEARCH = 16  # carriers
BLOCKS_PER_ROW = 32  # with fewer, the sample Ry is too rough to use as it stands
MOST_IN_ONE_CALL = 1 << 20  # L K M: the search of a larger sample is worth a second thread
_NO_BITS = np.empty((0, 0), np.int8)


@functools.cache
def prepare_estimate(workers: int) -> None:
    """On a first run, compile its many kernels side by side."""
    build(DECODING, workers)


def sample_runs(L: int, M: int) -> list[slice]:
    """The blocks that the estimate reads: all of a small Y, evenly spread runs of a huge one."""
    runs = SAMPLE_RUNS if L <= 128 else SAMPLE_RUNS // 2
    if runs * RUN >= M:
        return [slice(0, M)]
    starts = (i * (M - RUN) // (runs - 1) for i in range(runs))
    return [slice(start, start + RUN) for start in starts]


def _between_polls(M: int, size: int) -> list[slice]:
    """Pieces small enough that a kernel is back in Python in time for Ctrl-C."""
    step = max(RUN, (1 << 31) // size**2)
    return [slice(start, start + step) for start in range(0, M, step)]


def second_moments(Y: Floats, B: Bits, weights: Floats | None = None) -> Floats:
    """The weighted mean of s s', for s = [y; b]."""
    M, size = Y.shape[1], len(Y) + len(B)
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
    later = [SEARCH] * (SEARCH_ROUNDS - 1) if search else [SIC] * (ROUNDS - 1)
    return np.array([MMSE if from_Ry else SIC, *later], np.int64)


class _Fit(NamedTuple):
    whitener: Floats
    bits: Bits


class NoiseEstimate:
    """What a sample of Y says about Ry and Rz.

    If Y holds a constant, that is `offset`, and all else describes Y less the offset.
    """

    def __init__(self, Y: Reals, V: Floats, runs: list[slice], workers: int) -> None:
        """`Y` holds the blocks of `runs`, side by side."""
        self._workers, self._unit = workers, unit_for(V)
        sample = np.ascontiguousarray(Y, np.float64)
        self._V = self._scaled(V)
        self._fits: dict[bool, _Fit] = {}
        found = self._take(self._scaled(sample))
        if found & TOO_LARGE:
            require_finite("Y", sample, np.r_[tuple(runs)])
            if not self._Ry.trace() < 1e250:
                raise ValueError(
                    "Y is over 1e100 times as large as V, so no bit can be read from it"
                )
        self.offset = self._remove_offset() / self._unit if found & HAS_OFFSET else None

    @classmethod
    def sampled(cls, Y: Reals, V: Floats, workers: int) -> "NoiseEstimate":
        runs = sample_runs(*Y.shape)
        if len(runs) == 1:
            return cls(Y, V, runs, workers)
        sample = np.empty((len(Y), len(runs) * RUN))
        for number, run in enumerate(runs):
            sample[:, number * RUN : (number + 1) * RUN] = Y[:, run]
            release_pages(Y)
        return cls(sample, V, runs, workers)

    def _scaled(self, matrix: Floats) -> Floats:
        return matrix if self._unit == 1 else matrix * self._unit

    def _take(self, Y: Floats) -> int:
        """Make this the sample. Returns what `describe_signal` finds."""
        (L, M), self._Y = Y.shape, Y
        (self._Ry, self._mean), self._floor = _residual_sums(Y, self._V, _NO_BITS), np.empty(L)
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

        The first round decodes by SMI-MMSE, and the others by SIC. With `search`, they use the
        sphere decoder instead where it is cheap, and one round fewer is enough.
        """
        return self._scaled(self._fit(search=search).whitener)

    def energies(self) -> Floats:
        """The squared whitened length of each residual that the estimate with `search` rests on."""
        whitener, bits = self._fit(search=True)
        return energies(self._Y, bits, self._V, whitener)

    def _fit(self, *, search: bool) -> _Fit:
        if search not in self._fits:
            self._fits[search] = self._rounds(search=search)
        return self._fits[search]

    def _rounds(self, *, search: bool) -> _Fit:
        Y, V, start = self._Y, self._V, self._signal_whitener
        (L, M), K = Y.shape, V.shape[1]
        methods = _methods(from_Ry=start is not None, search=search and K <= CHEAP_SEARCH)
        T = np.eye(L) / self._floor.max() ** 0.5 if start is None else start.copy()
        slab = Slab.of(Y, K)
        state = T, slab.bits, np.empty((K, -(-M // 64)), np.int64), np.empty((K, L))
        plan = np.empty((K, L)), np.zeros((K, K)), np.empty(K, np.int64)
        room = *plan, slab.status, np.empty((L, L)), np.empty(L), np.zeros(2, np.int64)
        budget = patience(K) if Y.size * K <= MOST_IN_ONE_CALL else 0
        round_, decoded = 0, False
        while True:
            problem = Y, V, self._Ry, self._floor, methods, round_, decoded, budget
            round_, decoded = estimate_noise(*problem, *state, *room), True
            if round_ == FINISHED:
                return _Fit(T, slab.bits)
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
