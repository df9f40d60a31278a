"""Log-likelihood ratios under Student's t, for noise that was estimated."""

import numpy as np
from scipy import special

from ..core.checks import Floats
from .algebra import inverse_root
from .noise import best_bits


class Student:
    """A point at squared whitened distance d costs `exponent * log(floor + d)`."""

    def __init__(self, V: Floats, Rz: Floats, Z: Floats) -> None:
        """Fit the distribution to Z, which holds the residuals that Rz was estimated from."""
        self.V = V
        self.Rz = Rz
        self.T = inverse_root(Rz)
        L = len(Rz)
        logs = np.log(((self.T @ Z) ** 2).sum(0).clip(1e-4 * L))
        excess = max(logs.var() - special.polygamma(1, L / 2), 0.002)
        v = max((1 + (1 + 2 * excess) ** 0.5) / excess, 1.0)
        self.floor = np.exp(logs.mean() - special.digamma(L / 2) + special.digamma(v / 2))
        self.exponent = (v + L) / 2

    def of_search(self, Z: Floats, gaps: Floats, clip: float) -> Floats:
        """Return the sizes of the ratios, from the nearest points' residuals and each bit's gap."""
        nearest = self.floor + ((self.T @ Z) ** 2).sum(0)
        sizes = (self.exponent * np.log((nearest + gaps) / nearest)).clip(
            0, clip / (1 - clip / 128) if clip < 128 else None
        )
        return np.asarray(sizes / (1 + ((sizes < 2).sum(0) - 1).clip(0) / len(gaps) + sizes / 128))

    def of_levels(self, Y: Floats, W: Floats, order: list[int], decided: Floats | None) -> Floats:
        """Return the sizes of the ratios for the rows of a filter W. SIC gives `decided` bits."""
        K = len(W)
        W = W / np.sqrt((W @ self.Rz @ W.T).diagonal())[:, None]
        H = W @ self.V[:, order]
        Z = Y - self.V @ best_bits(Y, self.V, self.Rz, search=True)
        own = H.diagonal()[:, None]
        cancelled = np.zeros((K, K)) if decided is None else np.triu(H, 1)
        interference = ((H - cancelled - np.diagflat(own)) ** 2).sum(1, keepdims=True)
        width = self.floor + (((self.T @ Z) ** 2).sum(0) - (W @ Z) ** 2).clip(0)
        width += (2 * self.exponent - 1) * interference
        u = np.abs(W @ Y if decided is None else W @ Y - cancelled @ decided)
        sizes = self.exponent * np.log((width + (u + own) ** 2) / (width + (u - own) ** 2))
        if decided is None:
            return np.asarray(sizes)
        alone = special.expit(-sizes.clip(0, 700))
        spread = np.zeros((K, K))
        first, wrong = np.zeros_like(alone), np.zeros_like(alone)
        for k in reversed(range(K)):
            for j in range(k + 1, K):
                deviation = np.sqrt(4 * H[k] ** 2 @ spread[:, j] + interference[k, 0] + 1)
                pushes = np.array([2, -2]) * H[k, j]
                spread[k, j] = special.ndtr(-(H[k, k] + pushes) / deviation).mean()
            wrong[k] = alone[k] + (1 - 2 * alone[k]) * (spread[k] @ first)
            first[k] = alone[k] * (1 - alone[k + 1 :]).prod(0)
        return np.asarray((-special.logit(wrong)).clip(0))
