"""The model of "isd": Y = V B + offset + Z, for Student-t noise of unknown covariance.

A photograph's host is quiet in most blocks and loud in a few. Each fit is a step of
expectation-maximisation: weighted least squares, then the weight (nu + L) / (nu + |T z|^2) for
each block. The quiet blocks thus pin V down.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Floats
from ...detection.engines.shared.passes import run_sweep
from ...detection.engines.shared.stages import CHEAP_SEARCH, run_search
from ...detection.noise.moments import energies, floor_for, second_moments
from ...detection.plan import tree_plan
from ...detection.running.slabs import Slab
from ...detection.whitening import steady_whitener
from .alternation import Packed, drop, fit_repairing

FREEDOM = 4.0  # nu, the noise's degrees of freedom; set on the `accuracy` benchmark
MAX_NODES = 20_000  # a poor start must not cost an exponential search; exact up to K = 13
DEPENDENT = 1e-9  # the smallest eigenvalue of B B', over its diagonal


def unevenness(V: Floats) -> float:
    """Return the deviation of the logarithms of the carriers' energies."""
    return float(np.log((V * V).sum(0)).std())


class StudentFit(NamedTuple):
    bits: Bits
    V: Floats
    offset: Floats  # L
    whitener: Floats
    variances: Floats  # L: of the noise in a quiet block
    energies: Floats  # M: |T z|^2
    weights: Floats  # M

    @property
    def K(self) -> int:
        return len(self.bits)

    def decode(self, Y: Floats, whitener: Floats | None = None, *, roughly: bool = False) -> Bits:
        """Decode Y with the present carriers. `roughly` uses SIC where a search could be slow."""
        slab = Slab.of(Y - self.offset[:, None], self.K)
        plan = tree_plan(self.V, self.whitener if whitener is None else whitener, search=True)
        if roughly and self.K > CHEAP_SEARCH:
            run_sweep(plan, slab, feedback=True, workers=1)
        else:
            run_search(plan, slab, max_nodes=MAX_NODES, workers=1)
        return slab.bits

    def noise_length(self) -> float:
        """Return the residual's negative log-likelihood, in nats for a block, up to a constant."""
        tails = (FREEDOM + len(self.V)) / 2 * np.log1p(self.energies / FREEDOM).mean()
        return float(tails - np.log(self.whitener.diagonal()).sum())

    def description_length(self) -> float:
        """Return the nats for a block that describe Y: the residual, the bits, and the carriers."""
        K, M = self.bits.shape
        L = len(self.V)
        ones = np.clip((self.bits > 0).mean(1), 1 / M, 1 - 1 / M)
        entropy = -(ones * np.log(ones) + (1 - ones) * np.log1p(-ones)).sum()
        return float(self.noise_length() + entropy + K * L * math.log(M) / (2 * M))

    def novelty(self) -> Floats:
        """Return the share of each row that the other rows and a constant fail to predict."""
        B = np.vstack([self.bits, np.ones((1, len(self.weights)), np.int8)])
        gram = second_moments(np.empty((0, B.shape[1])), B, self.weights / self.weights.mean())
        inverse = steady_whitener(gram, np.inf, np.full(len(B), 1e-14))
        return np.asarray(1 / (inverse * inverse).sum(0)[:-1])

    def snr(self) -> Floats:
        """Return each carrier's signal to noise ratio, were all the other bits known."""
        return np.asarray(((self.whitener @ self.V) ** 2).sum(0))

    def carrier_energies(self) -> Floats:
        return np.asarray((self.V * self.V).sum(0))

    def unevenness(self) -> float:
        return unevenness(self.V)


def _first_dependent_row(gram: Floats) -> int:
    def is_singular(size: int) -> bool:
        return bool(np.linalg.eigvalsh(gram[:size, :size])[0] <= DEPENDENT * gram[0, 0])

    if not is_singular(len(gram)):
        return -1
    return next(row for row in range(1, len(gram)) if is_singular(row + 1))


class StudentModel:
    """The Student-t model, in the form that `alternate` takes. Its result is `latest`."""

    latest: StudentFit

    def __init__(
        self,
        Y: Floats,
        weights: Floats | None = None,
        *,
        noise_whitener: Floats | None = None,
        roughly: bool = False,
    ) -> None:
        """Start a model of Y.

        `weights` are those to start from. A known noise is used for decoding alone.
        """
        self._Y = Y
        self._known = noise_whitener
        self._roughly = roughly
        self._floor = floor_for(np.einsum("lm,lm->l", Y, Y) / Y.shape[1])
        self._weights = np.ones(Y.shape[1]) if weights is None else weights

    def fit(self, B: Bits) -> int:
        Y = self._Y
        L, M = Y.shape
        rows = np.vstack([np.ones((1, M), np.int8), B])
        moments = second_moments(Y, rows, self._weights)
        if (row := _first_dependent_row(moments[L:, L:])) >= 0:
            if _first_dependent_row(second_moments(Y[:0], rows)) >= 0:
                return row - 1
            # The rows differ only in blocks that have next to no weight.
            self._weights = np.ones(M)
            return self.fit(B)
        inverse = steady_whitener(moments[L:, L:], np.inf, np.zeros(len(rows)))
        V = moments[:L, L:] @ inverse.T @ inverse
        scatter = (moments[:L, :L] - V @ moments[L:, :L]) / self._weights.mean()
        whitener = steady_whitener(scatter, M, self._floor)
        misses = energies(Y, rows, V, whitener)
        self._weights = (FREEDOM + L) / (FREEDOM + misses)
        variances = np.maximum(scatter.diagonal(), self._floor)
        self.latest = StudentFit(B, V[:, 1:], V[:, 0], whitener, variances, misses, self._weights)
        return -1

    def settled(self, B: Bits, steps: int) -> StudentFit:
        """Fit to bits that stay as they are, less any dependent row, while the weights catch up."""
        for _ in range(steps):
            B, _ = fit_repairing(self, B, drop)
        return self.latest

    def detect(self) -> Bits:
        return self.latest.decode(self._Y, self._known, roughly=self._roughly)

    def packed_bits(self) -> Packed:
        return np.packbits(self.latest.bits < 0, axis=1)
