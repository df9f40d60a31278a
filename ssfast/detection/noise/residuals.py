"""What the noise estimate needs to know of a sample's signal V B, and of its residual Y - V B."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Floats, Reals
from ...core.integers import ceil_div
from ...core.stacks import carriers_of, signal_of
from ...kernels.algebra.gains import RUN, block_gains
from ...kernels.algebra.moments import UNCHANGED, UPDATED, update_residuals
from ...kernels.noise import run_rounds
from ..engines.shared.stages import shared_budget
from ..running.slabs import Slab
from .moments import residual_sums

Numbers = NDArray[np.int64]
MOST_IN_ONE_CALL = 1 << 20  # L K M: the search of a larger sample is worth a second thread


class Rounds(NamedTuple):
    """What the rounds of an estimate start from, and the arrays that they keep up to date."""

    Ry: Floats
    floor: Floats  # L: the least variance of each row
    slab: Slab  # the sample, and its latest bits
    covariance: Floats
    whitener: Floats


class Residuals:
    """The signal and the residual of a sample, in NumPy, for carriers of any kind."""

    def __init__(self, Y: Floats, V: Reals) -> None:
        self.Y = Y
        self.V = V
        self._previous_bits: Bits | None = None

    @functools.cached_property
    def common_carriers(self) -> Floats:
        """The part of the carriers that all blocks have in common, which is their mean."""
        return np.asarray(self.V.mean(0, dtype=np.float64))

    def carrier_sizes(self) -> Floats:
        """Return the root mean square of each entry of the carriers, as L x K."""
        squares = np.einsum("mlk,mlk->lk", self.V, self.V, dtype=np.float64, order="C")
        return np.asarray(np.sqrt(squares / len(self.V)))

    def signal(self, bits: Bits, blocks: Numbers) -> Floats:
        return signal_of(carriers_of(self.V, blocks), bits.take(blocks, 1))

    def gains(self, bits: Bits, T: Floats, starts: Numbers) -> Floats:
        """Return the g that minimises |T (y - g V b)|, for a run of blocks from each start.

        Each run is a row. Past the last block, the gains are NaN.
        """
        blocks = (starts[:, None] + np.arange(RUN)).ravel()
        present = blocks[blocks < self.Y.shape[1]]
        white = T @ self.signal(bits, present)
        correlations = np.einsum("lm,lm->m", white, T @ self.Y.take(present, 1))
        gains = np.full(len(blocks), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            gains[: len(present)] = correlations / np.einsum("lm,lm->m", white, white)
        return gains.reshape(-1, RUN)

    def run_in_kernel(self, steps: Numbers, first: int, rounds: Rounds) -> int:
        """Run the rounds from `first` on, for as long as a kernel can. Returns the next round."""
        return first

    def second_moment(self, rounds: Rounds, *, is_first: bool) -> Floats | None:
        """Return the mean of z z' for the latest bits, or None if they are those of before."""
        bits = rounds.slab.bits
        if not is_first and self._previous_bits is not None and (bits == self._previous_bits).all():
            return None
        self._previous_bits = bits.copy()
        return residual_sums(self.Y, bits, self.V).products / bits.shape[1]


class SharedResiduals(Residuals):
    """The same for one V, by kernels that revisit only the blocks whose bits have changed."""

    def __init__(self, Y: Floats, V: Floats) -> None:
        super().__init__(Y, np.ascontiguousarray(V))
        L, K = V.shape
        self.common_carriers = self.V
        self._packed_bits = np.empty((K, ceil_div(Y.shape[1], 64)), np.int64)
        self._BY = np.empty((K, L))
        self._Rz = np.empty((L, L))

    def carrier_sizes(self) -> Floats:
        return self.V

    def gains(self, bits: Bits, T: Floats, starts: Numbers) -> Floats:
        gains = np.empty((len(starts), RUN))
        block_gains(self.Y, bits, self.V, T, starts, gains)
        return gains

    def run_in_kernel(self, steps: Numbers, first: int, rounds: Rounds) -> int:
        L, K = self.V.shape
        if self.Y.size * K > MOST_IN_ONE_CALL:
            return first
        problem = self.Y, self.V, rounds.Ry, rounds.floor, steps, first, shared_budget(K)
        state = rounds.covariance, rounds.whitener, rounds.slab.bits, self._packed_bits, self._BY
        plan = np.empty((K, L)), np.zeros((K, K)), np.empty(K, np.int64)
        room = *plan, rounds.slab.status, self._Rz, np.empty(L), np.zeros(2, np.int64)
        return run_rounds(*problem, *state, *room)

    def second_moment(self, rounds: Rounds, *, is_first: bool) -> Floats | None:
        bits = rounds.slab.bits
        state = self._packed_bits, self._BY, self._Rz
        outcome = update_residuals(self.Y, bits, is_first, self.V, rounds.Ry, *state)
        if outcome == UNCHANGED:
            return None
        return self._Rz if outcome == UPDATED else super().second_moment(rounds, is_first=True)
