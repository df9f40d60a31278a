"""Maximum likelihood, by depth-first sphere search and by trying every point."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ..core.checks import Bits, Floats
from .ties import beats

TIE = 1e-13
MAX_EXHAUSTIVE_K = 20


class BlockSearch:
    """The paper's Algorithm 3, corrected, for one block: minimise |z - R b|^2 over b in +-1."""

    def __init__(
        self,
        z: Floats,
        R: Floats,
        order: list[int],
        start: Floats | None,
        max_nodes: int,
        wins_tie: Callable[[Floats, Floats], bool],
    ) -> None:
        K = len(z)
        self.z = z
        self.R = R
        self.max_nodes = max(max_nodes, K)
        self.rows = np.argsort(order)
        self.wins_tie = wins_tie
        self.error = TIE * float(np.abs(z).sum() + np.abs(R).sum())
        self.path = np.zeros(K)
        self.best = np.ones(K) if start is None else start
        self.radius = math.inf if start is None else float(((z - R @ start) ** 2).sum())
        self.nodes = 0
        self.exact = True
        self.visit(K - 1, 0.0)

    def with_ties(self, distance: float) -> float:
        return (
            distance + self.error * (math.sqrt(distance) + self.error) if self.error else distance
        )

    def visit(self, k: int, above: float) -> None:
        centre = float(self.z[k] - self.R[k, k + 1 :] @ self.path[k + 1 :])
        nearer = 1.0 if centre >= -self.error or not self.R[k, k] else -1.0
        for bit in (nearer, -nearer):
            if self.nodes == self.max_nodes:
                self.exact = False
                return
            self.nodes += 1
            distance = above + (centre - float(self.R[k, k]) * bit) ** 2
            if distance > self.with_ties(self.radius):
                return
            self.path[k] = bit
            if k == 0:
                self.keep(distance)
                self.path[0] = -bit  # not a node: it is no nearer, but for rounding
                self.keep(above + (centre + float(self.R[0, 0]) * bit) ** 2)
                return
            self.visit(k - 1, distance)

    def keep(self, distance: float) -> None:
        if distance > self.with_ties(self.radius):
            return
        nearer = self.with_ties(distance) < self.radius
        if nearer or self.wins_tie(self.path[self.rows], self.best[self.rows]):
            self.best = self.path.copy()
        self.radius = min(self.radius, distance)


def _winner(points: Bits, wins: Callable[[Bits, Bits], bool]) -> Bits:
    return reduce(lambda holder, other: other if wins(other, holder) else holder, points.T)


def exhaustive(Y: Floats, V: Floats, T: Floats, *, soft: bool) -> tuple[Bits, Floats | None]:
    """Return the nearest of all 2^K points to each block, and unclipped max-log ratios."""
    K, M = V.shape[1], Y.shape[1]
    if K > MAX_EXHAUSTIVE_K:
        raise ValueError(f"exhaustive search is limited to K <= {MAX_EXHAUSTIVE_K}, not {K}")
    book = (1 - 2 * (np.arange(2**K) >> np.arange(K)[::-1, None] & 1)).astype(np.int8)
    points = T @ V @ book
    energies = (points**2).sum(0)
    bits, llr = np.empty((K, M), np.int8), np.empty((K, M))
    step = max(1, 2**18 >> K)
    for start in range(0, M, step):
        blocks = slice(start, start + step)
        distances = energies - 2 * (T @ Y[:, blocks]).T @ points
        ties = 1e-14 * np.abs(distances).max(1, keepdims=True)
        nearest = distances <= distances.min(1, keepdims=True) + ties
        bits[:, blocks] = book[:, nearest.argmax(1)]
        for m in np.flatnonzero(nearest.sum(1) > 1):
            wins = partial(beats, y=Y[:, start + m], V=V, T=T)
            bits[:, start + m] = _winner(book[:, nearest[m]], wins)
        for k in range(K if soft else 0):
            minus, plus = distances[:, book[k] < 0], distances[:, book[k] > 0]
            llr[k, blocks] = (minus.min(1) - plus.min(1)) / 2
    return bits, llr if soft else None
