"""Estimate the covariances of Y and of its noise from Y and V alone."""

from typing import NamedTuple

import numpy as np

from ..checks import Bits, Floats, Reals, require_finite, unit_for
from ..kernels.moments import add_moments, add_residuals, block_energies
from .engine import Slab, run_sweep
from .plan import matched_plan, tree_plan
from .search import DEFAULT_MAX_NODES, run_search
from .slabs import release_pages
from .whitening import steady_whitener, try_whitening

SAMPLE_RUNS, RUN = 256, 256  # a huge Y is sampled in runs of consecutive blocks
ROUNDS, SEARCH_ROUNDS = 4, 3
CHEAP_SEARCH = 16  # carriers
BLOCKS_PER_ROW = 32  # with fewer, the sample Ry is too rough to use as it stands
FLOOR = 1e-10  # the least noise that is assumed, relative to the power of the signal
_NO_BITS = np.empty((0, 0), np.int8)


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


class Residuals:
    """The sums of z z' and of z, for z = y - V b, kept up to date as the bits change."""

    def __init__(self, Y: Floats, V: Floats) -> None:
        self._Y, self._V, self.bits = Y, V, _NO_BITS
        self.products, self.sums = np.zeros((len(Y), len(Y))), np.zeros(len(Y))

    def update(self, bits: Bits) -> bool:
        """Returns whether any bit has changed. `bits` is kept, so must not be written again."""
        Y, V, earlier, self.bits = self._Y, self._V, self.bits, bits
        if len(earlier):
            before = self.products.diagonal().tolist()
            changed = add_residuals(Y, bits, earlier, V, self.products, self.sums)
            if sum(self.products.diagonal().tolist()) > 1e-4 * sum(
                before
            ):  # or too many digits are lost
                return bool(changed)
            self.products[:] = self.sums[:] = 0.0
        for blocks in _between_polls(Y.shape[1], len(Y)):
            part = np.ascontiguousarray(bits[:, blocks])
            add_residuals(Y[:, blocks], part, _NO_BITS, V, self.products, self.sums)
        return True


class _Fit(NamedTuple):
    whitener: Floats
    residuals: Residuals


def _holds_an_offset(mean: Floats, power: Floats, V: Floats, M: int) -> bool:
    """Whether the mean of some row is more than any bits, and chance, could make it."""
    excess = np.abs(mean) - np.abs(V).sum(1)
    if M < 2 or excess.max() <= 0:
        return False
    spread = np.sqrt(np.abs(power - mean**2))
    return bool((excess > spread * max(6 / M**0.5, 1000 / M**2)).any())


class NoiseEstimate:
    """What a sample of Y says about Ry and Rz.

    If Y holds a constant, that is `offset`, and all else describes Y less the offset.
    """

    def __init__(self, Y: Reals, V: Floats, runs: list[slice], workers: int) -> None:
        """`Y` holds the blocks of `runs`, side by side."""
        self._workers, self._unit = workers, unit_for(V)
        sample = np.ascontiguousarray(Y, np.float64)
        self._V = V * self._unit
        self._fits: dict[bool, _Fit] = {}
        mean = self._take(sample if self._unit == 1 else sample * self._unit)
        if not self._Ry.trace() < 1e150:
            require_finite("Y", sample, np.r_[tuple(runs)])
            if not self._Ry.trace() < 1e250:
                raise ValueError(
                    "Y is over 1e100 times as large as V, so no bit can be read from it"
                )
        self.offset: Floats | None = None
        if _holds_an_offset(mean, self._Ry.diagonal(), self._V, sample.shape[1]):
            self.offset = self._remove_offset(mean) / self._unit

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

    def _take(self, Y: Floats) -> Floats:
        """Make this the sample. Returns the means of its rows."""
        (L, M), signal = Y.shape, Residuals(Y, self._V)
        signal.update(np.empty((0, M), np.int8))
        self._Y, self._Ry = Y, signal.products / M
        rough = BLOCKS_PER_ROW * L > M
        self._signal_whitener = None if rough else try_whitening(self._Ry, worst=1 / FLOOR)
        return signal.sums / M

    def _remove_offset(self, offset: Floats) -> Floats:
        """Start from the mean of Y. Bits that lean one way add to that, so correct it by turns."""
        Y = self._Y
        for _ in range(ROUNDS):
            self._take(Y - offset[:, None])
            offset = offset + self._rounds(search=True).residuals.sums / Y.shape[1]
        self._take(Y - offset[:, None])
        return offset

    def signal_whitener(self) -> Floats | None:
        """The whitener of the sample Ry, or None where that is too rough or singular."""
        return None if self._signal_whitener is None else self._signal_whitener * self._unit

    def noise_whitener(self, *, search: bool = False) -> Floats:
        """Decode, take the second moment of Y - V B, and decode again with that.

        The first round decodes by SMI-MMSE, and the others by SIC. With `search`, they use the
        sphere decoder instead where it is cheap, and one round fewer is enough.
        """
        return self._fit(search=search).whitener * self._unit

    def energies(self) -> Floats:
        """The squared whitened length of each residual that the estimate with `search` rests on."""
        whitener, residuals = self._fit(search=True)
        return energies(self._Y, residuals.bits, self._V, whitener)

    def _fit(self, *, search: bool) -> _Fit:
        if search not in self._fits:
            self._fits[search] = self._rounds(search=search)
        return self._fits[search]

    def _rounds(self, *, search: bool) -> _Fit:
        Y, V, workers = self._Y, self._V, self._workers
        (L, M), K = Y.shape, V.shape[1]
        # A loud carrier must not drown the others, so the floor follows the weakest.
        lengths = (V * V).sum(0)
        weakest = lengths.min() or lengths.max() or 1.0
        floor = FLOOR * weakest / L + 1e-28 * self._Ry.diagonal()
        residuals, start = Residuals(Y, V), self._signal_whitener
        whitener = np.eye(L) / floor.max() ** 0.5 if start is None else start
        searching = search and K <= CHEAP_SEARCH
        for round_ in range(SEARCH_ROUNDS if searching else ROUNDS):
            slab = Slab.of(Y, K)
            if round_ == 0 and start is not None:
                run_sweep(matched_plan(V, whitener), slab, feedback=False, workers=workers)
            elif round_ == 0 or not searching:
                run_sweep(tree_plan(V, whitener), slab, feedback=True, workers=workers)
            else:
                plan = tree_plan(V, whitener, search=True)
                run_search(plan, slab, max_nodes=DEFAULT_MAX_NODES, workers=workers)
            if residuals.update(slab.bits):
                covariance = residuals.products / M
                whitener = steady_whitener(covariance, M, floor + FLOOR * covariance.diagonal())
        return _Fit(whitener, residuals)
