"""The model of the paper's Algorithms 1 and 2: V by least squares, under one fixed whitening."""

import numpy as np

from ...core.checks import Bits, Floats
from ...core.integers import ceil_div
from ...detection.engines.shared.passes import run_sweep
from ...detection.noise.estimate import FLOOR, floor_for, second_moments
from ...detection.plan import DependentCarriersError, Plan, linear_plan, tree_plan, zero_forcer
from ...detection.running.slabs import Slab
from ...detection.whitening import steady_whitener
from ...kernels.algebra.factor import STEP, whole_vectors
from ...kernels.algebra.refit import refit
from ..problem import signs
from .alternation import Packed

CACHE_LINE = 64  # bytes
FAINTLY = 1e4  # a whitener this much too large makes MMSE as good as the pseudo-inverse


def _paper_whitener(Ry: Floats) -> Floats:
    return steady_whitener(Ry, np.inf, floor_for(Ry.diagonal()))


def bits_from_carriers(Y: Floats, V: Floats, whitener: Floats | None) -> Bits:
    """By zero forcing."""
    if whitener is None:
        whitener = _paper_whitener(second_moments(Y, np.empty((0, Y.shape[1]), np.int8)))
    return signs(linear_plan(V, FAINTLY * whitener, regularize=True).W @ Y)


class Whitened:
    """Y whitened once, in the layouts that every start shares."""

    def __init__(self, Y: Floats, noise_whitener: Floats | None) -> None:
        """Without the noise's whitener it takes that of Ry, as the paper does."""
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
    """M-IGLS, or with `cancel` M-ISIC."""

    def __init__(self, data: Whitened, K: int, *, cancel: bool) -> None:
        L, M = data.Y.shape
        self._data = data
        self._cancel = cancel
        self._packed = np.zeros((K, ceil_div(M, 64)), np.int64)  # all +1, to begin with
        self._sums = np.tile(data.total, (K, 1))
        self._rows = np.empty_like(self._sums)
        self._slab = Slab.of(data.Y, K)
        self._V = self._rows[:, :L].T
        self._zero_forcer = zero_forcer(self._V)

    def fit(self, B: Bits) -> int:
        """V = Y B' (B B')^-1."""
        return int(refit(self._data.blocks, B, self._packed, self._sums, self._rows))

    def _plan(self) -> Plan:
        """ZF, or sorted-QR SIC. Dependent carriers get a faint regularisation."""
        if not self._cancel:
            return self._zero_forcer() or linear_plan(self._V, FAINTLY, regularize=True)
        try:
            return tree_plan(self._V, 1.0, "norm", regularize=False)
        except DependentCarriersError:
            return tree_plan(self._V, FAINTLY, "norm", regularize=True)

    def detect(self) -> Bits:
        run_sweep(
            self._plan(), self._slab, feedback=self._cancel, workers=1, rounded=self._data.rounded
        )
        return self._slab.bits

    def packed_bits(self) -> Packed:
        return self._packed

    def carriers(self) -> Floats:
        return self._data.colouring @ self._V

    def cost(self) -> float:
        """The residual's negative log-likelihood, for a block, up to a constant."""
        L, M = self._data.Y.shape
        residual = self._data.Ry - self._V @ self._sums[:, :L] / M
        if self._data.noise_known:
            return float(np.trace(residual) / 2)
        return float(np.linalg.slogdet(residual + FLOOR * np.eye(L))[1] / 2)
