"""The model of the paper's Algorithms 1 and 2: V by least squares, under one fixed whitening."""

import numpy as np

from ..checks import Bits, Floats
from ..detection.engine import Slab, run_sweep
from ..detection.noise import FLOOR
from ..detection.plan import DependentCarriersError, Plan, linear_plan, tree_plan
from ..kernels.factor import STEP
from ..kernels.refit import refit


class Whitened:
    """Y whitened once, in the layouts that every start shares."""

    def __init__(self, Y: Floats, Ry: Floats, whitener: Floats, noise_known: bool) -> None:
        L, M = Y.shape
        self.blocks = np.zeros((M, -(-L // STEP) * STEP))
        self.Y, self.noise_known = whitener @ Y, noise_known
        with np.errstate(over="ignore"):  # what overflows gets the second look
            self.rounded = self.Y.astype(np.float32)
        self.blocks[:, :L] = self.Y.T
        self.total = np.zeros(self.blocks.shape[1])
        self.total[:L] = self.Y.sum(1)
        self.Ry, self.colouring = whitener @ Ry @ whitener.T, np.linalg.inv(whitener)


class LeastSquares:
    """M-IGLS, or with `cancel` M-ISIC."""

    def __init__(self, data: Whitened, K: int, cancel: bool) -> None:
        L, M = data.Y.shape
        self._data, self._cancel = data, cancel
        self._packed = np.zeros((K, -(-M // 64)), np.int64)  # all +1, to begin with
        self._sums = np.tile(data.total, (K, 1))
        self._rows = np.empty_like(self._sums)
        self._slab = Slab.of(data.Y, K)
        self._V = self._rows[:, :L].T

    def fit(self, B: Bits) -> int:
        return int(refit(self._data.blocks, B, self._packed, self._sums, self._rows))

    def _plan(self, whitener: float, regularize: bool) -> Plan:
        if self._cancel:
            return tree_plan(self._V, whitener, "norm", regularize, search=False)
        return linear_plan(self._V, whitener, regularize)

    def detect(self) -> Bits:
        try:
            plan = self._plan(1.0, False)
        except DependentCarriersError:
            plan = self._plan(1e4, True)  # as good as the pseudo-inverse
        run_sweep(plan, self._slab, self._cancel, 1, self._data.rounded)
        return self._slab.bits

    def fingerprint(self) -> bytes:
        return self._packed.tobytes()

    def carriers(self) -> Floats:
        return self._data.colouring @ self._V

    def cost(self) -> float:
        L, M = self._data.Y.shape
        residual = self._data.Ry - self._V @ self._sums[:, :L] / M
        if self._data.noise_known:
            return float(np.trace(residual) / 2)
        return float(np.linalg.slogdet(residual + FLOOR * np.eye(L))[1] / 2)
