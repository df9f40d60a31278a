"""Estimate the covariances of Y and of its noise from Y and V alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats, require_finite
from ..kernels.moments import add_moments
from .engine import DEFAULT_MAX_NODES, Slab, run_fast_search, run_sweep
from .plan import matched_plan, tree_plan
from .slabs import release_pages
from .whitening import whitener_of

SAMPLE_RUNS, RUN = 256, 256  # a huge Y is sampled in runs of consecutive blocks
ROUNDS = 4
CHEAP_SEARCH = 16  # carriers
BLOCKS_PER_ROW = 32  # with fewer, the sample Ry is too rough to use as it stands
FLOOR = 1e-10  # the least noise that is assumed, relative to the power of Y


def sample_runs(L: int, M: int) -> list[slice]:
    """The blocks that the estimate reads: all of a small Y, evenly spread runs of a huge one."""
    runs = SAMPLE_RUNS if L <= 128 else SAMPLE_RUNS // 2
    if runs * RUN >= M:
        return [slice(0, M)]
    starts = (i * (M - RUN) // (runs - 1) for i in range(runs))
    return [slice(start, start + RUN) for start in starts]


def second_moments(Y: Floats, B: Bits, weights: Floats | None = None) -> Floats:
    """The weighted mean of s s', for s = [y; b]."""
    M, size = Y.shape[1], len(Y) + len(B)
    moments = np.zeros((size, size))
    weights = np.ones(M) if weights is None else weights
    step = max(128, (1 << 29) // size**2)  # back to Python often enough for Ctrl-C
    for blocks in (slice(start, start + step) for start in range(0, M, step)):
        add_moments(Y[:, blocks], B[:, blocks], weights[blocks], moments)
    return moments / M


def signal_moment(Y: Floats) -> Floats:
    """The sample Ry."""
    return second_moments(Y, np.empty((0, Y.shape[1]), np.int8))


def residual_moment(moments: Floats, V: Floats) -> Floats:
    """The mean of (y - V b)(y - V b)', from `second_moments`."""
    difference = np.hstack([np.eye(len(V)), -V])
    return difference @ moments @ difference.T


def steadied(covariance: Floats, M: float, power: Floats) -> Floats:
    """Positive definite, and drawn towards white noise as far as M blocks leave it unsure.

    `power` is the mean square of each row of Y.
    """
    L = len(covariance)
    doubt = min(1.0, (2 * L / M) ** 2)
    floor = FLOOR * (power + 1e-6 * power.mean())
    white = max(np.trace(covariance) / L, 0.0)
    return (1 - doubt) * covariance + np.diag(doubt * white + floor)


class NoiseEstimate:
    """What a sample of Y says about Ry and Rz."""

    def __init__(self, Y: NDArray[Any], V: Floats, runs: list[slice], workers: int) -> None:
        """`Y` holds the blocks of `runs`, side by side."""
        self._Y, self._V, self._workers = np.ascontiguousarray(Y, np.float64), V, workers
        self._Ry = signal_moment(self._Y)
        if not self._Ry.diagonal().max() < 1e150:
            require_finite("Y", self._Y, np.r_[tuple(runs)])
        self._power = np.maximum(self._Ry.diagonal(), (V * V).sum(1))
        if not self._power.any():
            self._power += 1.0

    @classmethod
    def sampled(cls, Y: NDArray[Any], V: Floats, workers: int) -> "NoiseEstimate":
        runs = sample_runs(*Y.shape)
        if len(runs) == 1:
            return cls(Y, V, runs, workers)
        parts = []
        for run in runs:
            parts.append(np.array(Y[:, run], np.float64))
            release_pages(Y)
        return cls(np.hstack(parts), V, runs, workers)

    def signal_whitener(self) -> Floats | None:
        """The whitener of the sample Ry, or None where that is too rough or singular."""
        L, M = self._Y.shape
        spread = np.sqrt(self._Ry.diagonal())
        if BLOCKS_PER_ROW * L > M or not spread.all():
            return None
        if np.linalg.eigvalsh(self._Ry / np.outer(spread, spread))[0] < FLOOR:
            return None
        return whitener_of(self._Ry)

    def noise_whitener(self, search: bool = False) -> Floats:
        """Decode, take the second moment of Y - V B, and decode again with that.

        The rounds decode by SMI-MMSE and then by SIC. With `search`, the last two use the sphere
        decoder where it is cheap.
        """
        Y, V, M = self._Y, self._V, self._Y.shape[1]
        slab, start = Slab.of(Y, V.shape[1]), self.signal_whitener()
        whitener = np.eye(len(V)) * (FLOOR * self._power.mean()) ** -0.5
        for round_ in range(ROUNDS):
            if round_ == 0 and start is not None:
                run_sweep(matched_plan(V, start), slab, False, self._workers)
            elif search and round_ >= ROUNDS - 2 and V.shape[1] <= CHEAP_SEARCH:
                plan = tree_plan(V, whitener, "vblast", True, search=True)
                run_fast_search(plan, slab, DEFAULT_MAX_NODES, self._workers)
            else:
                plan = tree_plan(V, whitener, "vblast", True, search=False)
                run_sweep(plan, slab, True, self._workers)
            residual = residual_moment(second_moments(Y, slab.bits), V)
            whitener = whitener_of(steadied(residual, M, self._power))
        return whitener
