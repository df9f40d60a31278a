"""A tree for one block: a regularisation on the central path, and the surest bit at the root."""

import numpy as np

from ..core.checks import Floats

SWEEPS = 4


def _regularisation(A: Floats, y: Floats) -> Floats:
    """Find the regularisation d, a coordinate at a time, towards x^2 + barrier_weight
    diag(P) = 1.
    """
    G, c = A.T @ A, A.T @ y
    d = np.maximum(1.0, 1e-4 * G.diagonal())
    miss = y - A @ np.linalg.solve(G + np.diag(d), c).clip(-1, 1)
    barrier_weight = min(0.5 * max(np.mean(miss**2), 1.25), 0.16 * G.diagonal().mean() + 1e-3)
    for k in [*range(len(d))] * SWEEPS:
        row = np.linalg.solve(G + np.diag(d), np.eye(len(d))[k])
        x = row @ c
        spread = barrier_weight * row[k]
        d[k] += (max((spread + np.sqrt(spread**2 + 4 * x**2)) / 2, 0.1) - 1) / row[k]
    return d


def _surest_first(H: Floats, c: Floats) -> list[int]:
    """Order the bits from the last decided to the first, for the cost b'H b - 2 c'b."""
    free = list(range(len(c)))
    order = []
    while free:
        P = np.linalg.inv(H[np.ix_(free, free)])
        x = P @ c[free]
        place = int(np.argmax((1 + np.abs(x)) ** 2 / P.diagonal()))
        order.append(free.pop(place))
        c = c - H[order[-1]] * (1 if x[place] >= 0 else -1)
    return order[::-1]


def own_form(A: Floats, y: Floats) -> tuple[Floats, Floats, list[int]]:
    """Return z, R and order, such that |z - R b[order]|^2 is a multiple of |y - A b|^2 plus a
    constant.
    """
    unit = max(1.0, (4 * A.shape[1] / ((A**2).sum() or 1.0)) ** 0.5)
    A, y = unit * A, unit * y
    H = A.T @ A + np.diag(_regularisation(A, y))
    c = A.T @ y
    order = _surest_first(H, c)
    lower = np.linalg.cholesky(H[np.ix_(order, order)])
    return np.linalg.solve(lower, c[order]), lower.T, order
