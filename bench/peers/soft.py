"""Other sources of max-log ratios. The tree search and IT++ are given their factors for free."""

import functools
import itertools
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numba import njit

from ssfast.reference.algebra import triangular_form

from .exact import Timed, itpp_is_present, run_itpp

CLIP = 16.0
ITPP_BLOCKS = 256
MOST_TO_LIST = 12  # carriers, for the peers that try every point


class Triangular(NamedTuple):
    """Whitened blocks, and their factored form."""

    Y: np.ndarray
    V: np.ndarray  # M x L x K, or 1 x L x K for one V
    R: np.ndarray  # M x K x K, or 1 x K x K for one V
    Z: np.ndarray  # M x K
    orders: np.ndarray  # the carrier of each of R's columns

    @classmethod
    def of(cls, Y: np.ndarray, V: np.ndarray, variance: float) -> "Triangular":
        """Factor in our own order and with our regularisation, which suit the tree search best."""
        T = np.eye(len(Y)) / variance**0.5
        stack = V.reshape(-1, *V.shape[-2:])
        forms = [triangular_form(own, T, "vblast", regularize=True) for own in stack]
        W, R, orders = map(np.array, zip(*forms, strict=True))
        return cls(T @ Y, T @ stack, R, (W @ Y.T[:, :, None])[:, :, 0], orders)

    def in_carriers_order(self, llr: np.ndarray) -> np.ndarray:
        return np.take_along_axis(llr, np.argsort(self.orders[: llr.shape[1]]).T, 0)


@njit(fastmath={"contract", "reassoc", "nsz"})
def _single_tree(factors: np.ndarray, Z: np.ndarray, llr: np.ndarray) -> None:
    """Studer, Burg and Boelcskei's single tree search (2008), with the clip inside it."""
    M, K = Z.shape
    b, best = np.ones(K, Z.dtype), np.ones(K, Z.dtype)
    rivals, centres, above = np.empty(K, Z.dtype), np.empty(K, Z.dtype), np.zeros(K + 1, Z.dtype)
    tried = np.zeros(K, np.int64)
    for m in range(M):
        R = factors[m if len(factors) > 1 else 0]
        nearest = 1e30
        rivals[:] = nearest
        k = K - 1
        tried[k] = 0
        while k < K:
            if tried[k] == 2:
                k += 1
                continue
            if tried[k] == 0:
                centre = Z[m, k]
                for j in range(k + 1, K):
                    centre -= R[k, j] * b[j]
                centres[k] = centre
                b[k] = 1 if centre * R[k, k] >= 0 else -1
            else:
                b[k] = -b[k]
            tried[k] += 1
            distance = above[k + 1] + (centres[k] - R[k, k] * b[k]) ** 2
            radius = nearest
            for j in range(K):
                radius = max(radius, rivals[j] if j < k or b[j] != best[j] else radius)
            if distance >= radius:
                continue
            if k > 0:
                above[k] = distance
                k -= 1
                tried[k] = 0
            elif distance < nearest:
                for j in range(K):
                    rivals[j] = min(nearest if b[j] != best[j] else rivals[j], distance + 2 * CLIP)
                    best[j] = b[j]
                nearest = distance
            else:
                for j in range(K):
                    if b[j] != best[j]:
                        rivals[j] = min(rivals[j], distance)
        for j in range(K):
            llr[m, j] = best[j] * (rivals[j] - nearest) / 2


def _scalar(problem: Triangular, dtype: type[np.floating]) -> Timed:
    R, Z = np.ascontiguousarray(problem.R, dtype), np.ascontiguousarray(problem.Z, dtype)
    llr = np.empty_like(Z)
    start = time.perf_counter()
    _single_tree(R, Z, llr)
    return time.perf_counter() - start, problem.in_carriers_order(llr.T)


def _numpy(problem: Triangular, dtype: type[np.floating], scores_at_once: int) -> Timed:
    """One product gives every point's cost, and halving the table gives each bit's minima."""
    M, K = problem.Z.shape
    book = 1 - 2 * (np.arange(2**K)[:, None] >> np.arange(K) & 1)
    rows, columns = np.triu_indices(K, 1)
    pairs = book[:, rows] * book[:, columns]
    Y = problem.Y.astype(dtype)
    V = np.ascontiguousarray(problem.V.transpose(2, 1, 0), dtype)  # K x L x M
    table = np.hstack([-book, pairs]).astype(dtype)
    llr = np.empty((K, M), dtype)
    step = max(1, scores_at_once >> K)
    start = time.perf_counter()
    if len(problem.V) > 1:
        terms = np.empty((table.shape[1], M), dtype)
        np.einsum("klm,lm->km", V, Y, out=terms[:K])
        for term, row, column in zip(terms[K:], rows, columns, strict=True):
            np.einsum("lm,lm->m", V[row], V[column], out=term)
    else:
        points = table[:, :K] @ V[:, :, 0]
        table = np.hstack([points, (points**2).sum(1, keepdims=True) / 2])
        terms = np.vstack([Y, np.ones(M, dtype)])
    for m in range(0, M, step):
        costs = table @ terms[:, m : m + step]
        for k in reversed(range(K)):
            plus, minus = costs[: 1 << k], costs[1 << k :]
            llr[k, m : m + step] = minus.min(0) - plus.min(0)
            costs = np.minimum(plus, minus)
    return time.perf_counter() - start, llr


def _itpp(problem: Triangular) -> Timed:
    taken, llr = run_itpp(problem.R[:ITPP_BLOCKS], problem.Z[:ITPP_BLOCKS].T, 0)
    return taken, problem.in_carriers_order(llr)


def runs_of(problem: Triangular) -> Iterator[tuple[str, Callable[[], Timed]]]:
    """Yield each peer that can take the problem, once for each of its settings."""
    dtypes: list[type[np.floating]] = [np.float32, np.float64]
    for dtype in dtypes:
        yield "single tree", functools.partial(_scalar, problem, dtype)
    if problem.Z.shape[1] > MOST_TO_LIST:
        return
    for dtype, at_once in itertools.product(dtypes, [1 << 16, 1 << 18, 1 << 20]):
        yield "NumPy", functools.partial(_numpy, problem, dtype, at_once)
    if itpp_is_present():
        yield "IT++", functools.partial(_itpp, problem)
