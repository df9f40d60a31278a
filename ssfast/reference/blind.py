"""M-IGLS and M-ISIC, the paper's Algorithms 1 and 2."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.blind_checks import checked_initial, checked_problem
from ..core.checks import Bits, Floats
from ..core.floats import with_usual_errstate
from ..core.results import BlindResult
from .algebra import inverse_root, sic, sign
from .detectors import covariance_matrix


class _Alternation(NamedTuple):
    B: Bits
    V: Floats
    iterations: int
    converged: bool


def _random_bits(rng: np.random.Generator, K: int, M: int) -> Bits:
    drawn = np.unpackbits(np.frombuffer(rng.bytes((K * M + 7) // 8), np.uint8))
    return 1 - 2 * drawn[: K * M].reshape(K, M).astype(np.int8)


def _carriers(Y: Floats, B: Bits, rng: np.random.Generator) -> tuple[Floats, bool]:
    """Return Y B' (B B')^-1. Rows of B that have collapsed are first drawn anew."""
    collapsed = False
    while True:
        floats = B.astype(np.float64)
        gram = floats @ floats.T
        if np.linalg.eigvalsh(gram)[0] > 1e-7:
            return np.linalg.solve(gram, floats @ Y.T).T, collapsed
        ranks = [np.linalg.matrix_rank(gram[:k, :k], tol=1e-7) for k in range(1, len(B) + 1)]
        row = next(k for k, rank in enumerate(ranks) if rank <= k)
        B[row] = _random_bits(rng, 1, B.shape[1])
        collapsed = True


def _detect(Y: Floats, V: Floats, *, cancel: bool) -> Bits:
    """Run ZF, or sorted-QR SIC, on whitened data."""
    L, K = V.shape
    order = np.argsort((V * V).sum(0), kind="stable") if cancel else np.arange(K)
    Q, R = np.linalg.qr(V[:, order])
    if (np.abs(R.diagonal()) <= 1e-11 * np.abs(R).max()).any():
        Q, R = np.linalg.qr(np.vstack([V[:, order], 1e-4 * np.eye(K)]))
    return (
        sic(Y, Q[:L].T, R, order.tolist())[0] if cancel else sign(np.linalg.solve(R, Q[:L].T) @ Y)
    )


def _alternate(
    Y: Floats, B: Bits, max_iter: int, rng: np.random.Generator, *, cancel: bool
) -> _Alternation:
    V, _ = _carriers(Y, B, rng)
    history = [B.tobytes()]
    for round_ in range(1, max_iter + 1):
        B = _detect(Y, V, cancel=cancel)
        V, collapsed = _carriers(Y, B, rng)
        if (now := B.tobytes()) in history:
            return _Alternation(B, V, round_, now == history[-1] and not collapsed)
        history.append(now)
    return _Alternation(B, V, max_iter, False)


def _without_large_constant(Y: Floats) -> Floats:
    """Subtract a large constant, as judged from 16 runs of 512 blocks: the first four, and twelve
    evenly spread.
    """
    sample = Y
    if Y.shape[1] > 16 * 512:
        runs = [0, 1, 2, 3, *np.linspace(4, Y.shape[1] // 512 - 1, 12).astype(int)]
        sample = np.hstack([Y[:, 512 * run : 512 * (run + 1)] for run in runs])
    is_large = any(abs(row.mean()) > 10 * row.std() for row in sample)
    return Y - sample.mean(1, keepdims=True) if is_large else Y


def _canonical(B: Bits, V: Floats) -> tuple[Bits, Floats]:
    """Put the longest carrier first, and give each a positive largest entry."""
    order = sorted(range(len(B)), key=lambda k: -np.linalg.norm(V[:, k]))
    flips = np.array([-1 if max(V[:, k], key=abs) < 0 else 1 for k in order], np.int8)
    return flips[:, None] * B[order], V[:, order] * flips


@with_usual_errstate
def decode_blind(
    Y: ArrayLike,
    K: int,
    *,
    method: Literal["igls", "isic"] = "igls",
    noise_cov: ArrayLike | None = None,
    restarts: int | None = None,
    max_iter: int = 50,
    seed: int | None = 0,
    initial: ArrayLike | None = None,
    workers: int | None = None,
) -> BlindResult:
    """Do in plain NumPy what `ssfast.decode_blind` does. The same seed gives the same starts.

    Parameters
    ----------
    method : {"igls", "isic"}
        The paper's Algorithm 1 or 2.
    Y, K, noise_cov, restarts, max_iter, seed, initial
        As for `ssfast.decode_blind`, but K is needed.
    workers
        Accepted and ignored.

    Returns
    -------
    BlindResult
        The carriers are not rated: `quality` is NaN.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> B = np.random.default_rng(1).choice([-1, 1], (3, 500))
    >>> found = ssfast.reference.decode_blind(ssfast.make_carriers(4, 3) @ B, 3)
    >>> ssfast.bit_error_rate(found.bits, B, align=True)
    0.0
    """
    cancel = checks.one_of("method", method, ("igls", "isic")) == "isic"
    K = checks.whole_number("K", K)
    max_iter = checks.whole_number("max_iter", max_iter)
    Y, _ = checked_problem(Y, K)
    L, M = Y.shape
    Y = _without_large_constant(Y)
    Ry = Y @ Y.T / M
    floor = np.diag(1e-10 * (Ry.diagonal() + 1e-6 * Ry.diagonal().mean()))
    T = inverse_root(Ry + floor if noise_cov is None else covariance_matrix(noise_cov, L))
    white = T @ Y
    first = None if initial is None else checked_initial(initial, Y.shape, K)
    if first is not None and first.dtype != np.int8:
        first = _detect(white, T @ first, cancel=False)
    if restarts is None:
        restarts = 20 if first is None else 1

    runs: list[_Alternation] = []
    costs = []
    for own_seed in checks.random_generator(seed).integers(
        1 << 62, size=checks.whole_number("restarts", restarts)
    ):
        rng = np.random.default_rng(own_seed)
        B = _random_bits(rng, K, M) if runs or first is None else first.astype(np.int8)
        runs.append(_alternate(white, B, max_iter, rng, cancel=cancel))
        Z = white - runs[-1].V @ runs[-1].B
        Rz = Z @ Z.T / M
        cost = np.linalg.slogdet(Rz + 1e-10 * np.eye(L))[1] if noise_cov is None else np.trace(Rz)
        costs.append(round(cost / 2, 9))
    B, V, iterations, converged = runs[int(np.argmin(costs))]
    bits, carriers = _canonical(B, np.linalg.solve(T, V))
    return BlindResult(bits, carriers, iterations, converged, np.full(K, np.nan), np.ones(M, bool))
