"""The log-likelihood ratios of the one-pass methods, for one V."""

from typing import NamedTuple

import numpy as np

from ....core.checks import Bits, Floats
from ....core.llr import error_chances
from ...methods import DEFAULT_MAX_NODES
from ...noise.student import StudentNoise
from ...plan import Plan, tree_plan
from ...running.slabs import Slab
from ...whitening import Whitener
from .passes import run_sweep
from .stages import CHEAP_SEARCH, run_search


class ScaledLevels(NamedTuple):
    """A plan's levels, scaled so that each has noise of variance 1."""

    W: Floats  # K x L
    R: Floats  # K x K: what earlier decisions feed back
    response: Floats  # K x K: W V, in the plan's order

    @classmethod
    def of(cls, plan: Plan, V: Floats, whitener: Floats | float) -> "ScaledLevels":
        from scipy.linalg import solve_triangular

        T = np.dot(whitener, np.eye(len(V)))
        noise = solve_triangular(T, plan.W.T, trans="T", lower=True, check_finite=False)
        sizes = np.abs(noise).max(0) + 1e-300  # so that the squares cannot overflow
        deviations = (sizes * np.linalg.norm(noise / sizes, axis=0))[:, None]
        W, R = (
            matrix / np.where(deviations > 0, deviations, 1)
            for matrix in (plan.W, np.triu(plan.R, 1))
        )
        return cls(W, R, W @ V[:, plan.order])


class GaussianRatios:
    """The ratios in noise of known covariance. SIC's earlier decisions are taken as right."""

    def __init__(self, plan: Plan, V: Floats, whitener: Whitener, *, feedback: bool) -> None:
        if feedback:
            weights = 2 * plan.R.diagonal()[:, None] / plan.scale / plan.scale
            W = plan.W
            R = np.triu(plan.R, 1)
        else:  # the other bits that remain in an output are taken as Gaussian too
            W, R, response = ScaledLevels.of(plan, V, whitener)
            own = response.diagonal()
            weights = (2 * own / (1 + ((response - np.diag(own)) ** 2).sum(1)))[:, None]
        rows = np.argsort(plan.order)
        self._filter = (weights * W)[rows]
        self._feedback = (weights * R)[np.ix_(rows, rows)] if feedback else None

    def sizes(self, slab: Slab, workers: int) -> Floats:
        outputs = self._filter @ slab.Y
        return outputs if self._feedback is None else outputs - self._feedback @ slab.bits


class StudentRatios:
    """The ratios in estimated noise: each output is judged against its own block's loudness."""

    def __init__(self, plan: Plan, V: Floats, noise: StudentNoise, *, feedback: bool) -> None:
        self._V = V
        self._noise = noise
        self._order = plan.order
        self._levels = levels = ScaledLevels.of(plan, V, noise.whitener)
        self._own = levels.response.diagonal()[:, None]
        left = (
            np.tril(levels.response, -1) if feedback else levels.response - np.diagflat(self._own)
        )
        self._interference = (left * left).sum(1, keepdims=True)
        self._spread = self._error_spread() if feedback else None
        self._best = tree_plan(V, noise.whitener, search=True)

    def _error_spread(self) -> Floats:
        """Return, at [k, j], the chance that SIC gets level k wrong after a first error at j."""
        from scipy.special import ndtr

        response = self._levels.response
        spread = np.zeros_like(self._levels.response)
        for k in reversed(range(len(response))):
            deviation = np.sqrt(4 * response[k] ** 2 @ spread + self._interference[k] + 1)[k + 1 :]
            push = 2 * response[k, k + 1 :]
            own = response[k, k]
            spread[k, k + 1 :] = (
                ndtr((push - own) / deviation) + ndtr((-push - own) / deviation)
            ) / 2
        return spread

    def _best_bits(self, Y: Floats, workers: int) -> Bits:
        """Decode Y by a better method, since this one's own errors would pass for loudness."""
        slab = Slab.of(Y, len(self._order))
        if len(self._order) <= CHEAP_SEARCH:
            run_search(self._best, slab, max_nodes=DEFAULT_MAX_NODES, workers=workers)
        else:
            run_sweep(self._best, slab, feedback=True, workers=workers)
        return slab.bits

    def sizes(self, slab: Slab, workers: int) -> Floats:
        """Return the sizes of the ratios, as K x M in the order of V's columns."""
        noise, (W, R, response), own = self._noise, self._levels, self._own
        best = self._best_bits(slab.Y, workers)
        outputs = W @ slab.Y
        # Leave each level's own noise out of the loudness that it is judged against.
        others = (
            noise.loudness(slab.Y, self._V, best) - (outputs - response @ best[self._order]) ** 2
        )
        width = np.maximum(others, noise.floor) + (2 * noise.exponent - 1) * self._interference
        centres = np.abs(outputs if self._spread is None else outputs - R @ slab.bits[self._order])
        sizes = noise.exponent * np.log1p(4 * own * centres / (width + (centres - own) ** 2))
        if self._spread is not None:
            alone = error_chances(np.minimum(sizes, 700))
            first = alone * np.cumprod(1 - alone[::-1], axis=0)[::-1] / (1 - alone)
            wrong = alone + (1 - 2 * alone) * (self._spread @ first)
            sizes = np.maximum(np.log((1 - wrong) / wrong), 0.0)
        return np.asarray(sizes[np.argsort(self._order)])
