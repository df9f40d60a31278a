"""The step that M-IGLS and M-ISIC share: V by least squares, under one fixed whitening."""

from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Floats
from ...core.integers import ceil_div
from ...detection.noise.moments import floor_for, second_moments
from ...detection.plan import linear_plan
from ...detection.whitening import steady_whitener
from ...kernels.algebra.factor import STEP, whole_vectors
from ...kernels.algebra.refit import refit
from ...kernels.algebra.whitener import FLOOR
from ..problem import signs
from .alternation import Alternation, Packed

CACHE_LINE = 64  # bytes
FAINTLY = 1e4  # a whitener this much too large makes MMSE as good as the pseudo-inverse


class Solution(NamedTuple):
    run: Alternation
    V: Floats
    cost: float  # the residual's negative log-likelihood, for a block


def _paper_whitener(Ry: Floats) -> Floats:
    return steady_whitener(Ry, np.inf, floor_for(Ry.diagonal()))


def bits_from_carriers(Y: Floats, V: Floats, whitener: Floats | None) -> Bits:
    """Decode Y by zero forcing, to start a loop from a guess at the carriers."""
    if whitener is None:
        whitener = _paper_whitener(second_moments(Y, np.empty((0, Y.shape[1]), np.int8)))
    return signs(linear_plan(V, FAINTLY * whitener, regularize=True).W @ Y)


class Whitened:
    """A Y that is whitened once, in the layouts that every start shares."""

    def __init__(self, Y: Floats, noise_whitener: Floats | None) -> None:
        """Whiten Y. Without the noise's whitener it takes that of Ry, as the paper does."""
        Ry = second_moments(Y, np.empty((0, Y.shape[1]), np.int8))
        whitener = _paper_whitener(Ry) if noise_whitener is None else noise_whitener
        L, M = Y.shape
        width = whole_vectors(L)
        space = np.zeros(M * width + STEP)  # so that each block can start on a cache line
        first = -space.ctypes.data % CACHE_LINE // space.itemsize
        self.blocks = space[first : first + M * width].reshape(M, width)
        self.Y = whitener @ Y
        self.noise_known = noise_whitener is not None
        with np.errstate(over="ignore"):  # what overflows is decided in float64
            self.rounded = self.Y.astype(np.float32)
        self.blocks[:, :L] = self.Y.T
        self.total = np.zeros(self.blocks.shape[1])
        self.total[:L] = self.Y.sum(1)
        self.Ry = whitener @ Ry @ whitener.T
        self.colouring = np.linalg.inv(whitener)


class LeastSquares:
    """The least-squares estimate of the whitened carriers. Each fit overwrites `V`."""

    def __init__(self, data: Whitened, K: int) -> None:
        L, M = data.Y.shape
        self._data = data
        self._packed = np.zeros((K, ceil_div(M, 64)), np.int64)  # all +1, to begin with
        self._sums = np.tile(data.total, (K, 1))
        self._rows = np.empty_like(self._sums)
        self.V = self._rows[:, :L].T

    def fit(self, B: Bits) -> int:
        """Set V = Y B' (B B')^-1. Returns -1, or a row of B that depends on the earlier ones."""
        return int(refit(self._data.blocks, B, self._packed, self._sums, self._rows))

    def packed_bits(self) -> Packed:
        return self._packed

    def carriers(self) -> Floats:
        return self._data.colouring @ self.V

    def cost(self) -> float:
        """Return the residual's negative log-likelihood, for a block, up to a constant."""
        L, M = self._data.Y.shape
        residual = self._data.Ry - self.V @ self._sums[:, :L] / M
        if self._data.noise_known:
            return float(np.trace(residual) / 2)
        return float(np.linalg.slogdet(residual + FLOOR * np.eye(L))[1] / 2)

    def solution(self, run: Alternation) -> Solution:
        return Solution(run, self.carriers(), self.cost())
