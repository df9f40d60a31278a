"""The model of "isd": Student-t noise of unknown covariance, and sphere decoding.

A photograph's host is quiet in most blocks and loud in a few. Weighting each block by how quiet
its residual is lets the quiet ones pin V down.
"""

import numpy as np

from ..checks import Bits, Floats
from ..detection.engine import Slab, run_lockstep
from ..detection.noise import energies, floor_for, second_moments
from ..detection.plan import tree_plan
from ..detection.search import run_search
from ..detection.whitening import steady_whitener

FREEDOM = 4.0  # degrees of freedom of the noise
MAX_NODES = 20_000  # a poor start must not cost an exponential search; exact up to K = 13
WELL_APART, SAMPLED_POINTS, SAMPLED_NODES = 8.0, 128, 2000


def _first_dependent_row(gram: Floats) -> int:
    if not len(gram) or np.linalg.eigvalsh(gram)[0] > 1e-9 * gram[0, 0]:
        return -1
    sizes = range(1, len(gram))
    return next(
        k for k in sizes if np.linalg.eigvalsh(gram[: k + 1, : k + 1])[0] <= 1e-9 * gram[0, 0]
    )


def _separations(V: Floats, B: Bits, whitener: Floats) -> tuple[Floats, bool]:
    """For each bit, the squared half distance between the nearest two points that differ in it.

    Parallel carriers of lengths 8, 4, 2, 1 fit any noise closely. But 8 - 4 - 2 - 1 is only 1, so
    their points are not far apart as those of real carriers are. Infinite above WELL_APART.
    Also returns whether the search finished.
    """
    plan = tree_plan(V, whitener, search=True)
    sample = B[:, :: -(-B.shape[1] // SAMPLED_POINTS)]
    gaps, scale = np.empty(sample.shape), 4 * plan.scale**2
    slab = Slab.of(V @ sample, len(B))
    margins = np.full(sample.shape[1], scale * WELL_APART)
    run_lockstep(
        plan, slab, seeded=False, max_nodes=SAMPLED_NODES, workers=1, margins=margins, gaps=gaps
    )
    nearest = np.abs(gaps).min(1)
    return np.where(nearest < scale * WELL_APART, nearest / scale, np.inf), bool(slab.status.all())


class Robust:
    """Each fit is one step of expectation-maximisation, from the weights of the one before."""

    def __init__(self, Y: Floats, power: Floats, noise_whitener: Floats | None = None) -> None:
        """`power` is the mean square of each row. A known noise is used for decoding alone."""
        self._Y, self._power, self._known = Y, power, noise_whitener
        self._weights = np.ones(Y.shape[1])

    def fit(self, B: Bits) -> int:
        L, M = self._Y.shape
        moments = second_moments(self._Y, B, self._weights)
        if (row := _first_dependent_row(moments[L:, L:])) >= 0:
            if _first_dependent_row(second_moments(self._Y[:0], B)) >= 0:
                return row
            # The rows differ only in blocks that have next to no weight.
            self._weights = np.ones(M)
            return self.fit(B)
        self._B, self._V = B, np.linalg.solve(moments[L:, L:], moments[L:, :L]).T
        difference = np.hstack([np.eye(L), -self._V])
        scatter = difference @ moments @ difference.T / self._weights.mean()
        self._whitener = steady_whitener(scatter, M, floor_for(self._power))
        self._energies = energies(self._Y, B, self._V, self._whitener)
        self._weights = (FREEDOM + L) / (FREEDOM + self._energies)
        return -1

    def settle(self, B: Bits) -> "Robust":
        """Fit to bits that are not going to change, until the weights have caught up."""
        for _ in range(4):
            self.fit(B)
        return self

    def detect(self) -> Bits:
        whitener = self._whitener if self._known is None else self._known
        slab = Slab.of(self._Y, len(self._B))
        run_search(tree_plan(self._V, whitener, search=True), slab, max_nodes=MAX_NODES, workers=1)
        return slab.bits

    def fingerprint(self) -> bytes:
        return np.packbits(self._B < 0).tobytes()

    def carriers(self) -> Floats:
        return self._V

    def cost(self) -> float:
        tails = (FREEDOM + len(self._Y)) / 2 * np.log1p(self._energies / FREEDOM).mean()
        return float(tails - np.log(self._whitener.diagonal()).sum())

    def _rated(self, snr: Floats) -> Floats:
        """1 less the residual's share of each stream, relative to what Gaussian noise leaves.

        Splitting a Gaussian stream by its sign leaves 1 - 2/pi of its variance, and a real
        carrier leaves next to none. A row counts only as far as the other rows and a constant
        fail to predict it: in flat regions, false carriers cancel each other to fit exactly.
        """
        B = np.vstack([self._B, np.ones((1, self._Y.shape[1]), np.int8)])
        gram = second_moments(self._Y[:0], B, self._weights / self._weights.mean())
        novelty = 1 / np.linalg.inv(gram + 1e-14 * np.eye(len(B))).diagonal()[:-1]
        return np.asarray(np.clip(1 - 1 / (1 + novelty * snr) / (1 - 2 / np.pi), 0, 1))

    def _snr(self) -> Floats:
        return np.asarray(((self._whitener @ self._V) ** 2).sum(0))

    def quality_alone(self) -> Floats:
        """Each carrier's quality, were all the other bits known."""
        return self._rated(self._snr())

    def quality(self) -> tuple[Floats, bool]:
        """Marked down where other carriers can stand in for one; and whether all were tried."""
        separations, thorough = _separations(self._V, self._B, self._whitener)
        return self._rated(np.minimum(self._snr(), separations)), thorough
