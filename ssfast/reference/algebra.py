"""Whitening, ordering, QR and the one-pass detectors."""

import numpy as np

from ..core.checks import Bits, Floats, Reals

ZERO = 1e-14  # where a bit is +-1, anything smaller is the rounding of an exact zero


def sign(values: Reals) -> Bits:
    """Return the signs, with +1 for zero."""
    bits = (values >= -ZERO).view(np.int8)
    bits *= 2
    bits -= 1
    return bits


def inverse_root(covariance: Floats) -> Floats:
    eigenvalues, vectors = np.linalg.eigh(covariance)
    if eigenvalues[0] <= 0:
        raise ValueError("noise_cov is not positive definite")
    return np.asarray((vectors / np.sqrt(eigenvalues)) @ vectors.T)


def stacked(V: Floats) -> Floats:
    return np.vstack([V, np.eye(V.shape[1])])


def independent(V: Floats) -> bool:
    lengths = np.linalg.norm(V, axis=0)
    return bool(lengths.all() and np.linalg.matrix_rank(V / lengths, tol=1e-11) == V.shape[1])


def _first_least(keys: Floats) -> int:
    return int(np.argmax(keys <= keys.min() * (1 + 1e-9)))


def level_order(A: Floats, ordering: str) -> list[int]:
    """Order the columns, from the last decided to the first."""
    left = list(range(A.shape[1]))
    order = []
    if ordering == "none":
        return left
    if ordering == "norm":
        while left:
            order.append(left.pop(_first_least((A[:, left] ** 2).sum(0))))
        return order
    if not independent(A):
        A = stacked(A)
    while left:
        order.append(left.pop(_first_least((np.linalg.pinv(A[:, left]) ** 2).sum(1))))
    return order[::-1]


def triangular_form(
    V: Floats, T: Floats, ordering: str, *, regularize: bool
) -> tuple[Floats, Floats, list[int]]:
    """Return W, R and order, such that |W y - R b[order]|^2 is |T (y - V b)|^2 plus a constant."""
    L, K = V.shape
    A = stacked(T @ V) if regularize else T @ V
    order = level_order(A, ordering)
    Q, R = np.linalg.qr(np.vstack([A[:, order], np.zeros((max(0, K - len(A)), K))]))
    signs = np.where(R.diagonal() < 0, -1.0, 1.0)
    return (Q[:L] * signs).T @ T, R * signs[:, None], order


def zf_filter(V: Floats, T: Floats) -> Floats:
    return np.linalg.pinv(T @ V) @ T


def mmse_filter(V: Floats, T: Floats) -> Floats:
    return np.linalg.pinv(stacked(T @ V))[:, : len(V)] @ T


def sic(Y: Reals, W: Floats, R: Floats, order: list[int]) -> tuple[Bits, Floats]:
    """Return the bits, and level by level the centres (in units of R's diagonal) that
    decided them.
    """
    K = len(R)
    unit = R / R.diagonal()[:, None]
    centres = (W / R.diagonal()[:, None]) @ Y
    decided = np.empty_like(centres)
    bits = np.empty(centres.shape, np.int8)
    for k in reversed(range(K)):
        if k + 1 < K:
            centres[k] -= unit[k, k + 1 :] @ decided[k + 1 :]
        decided[k] = bits[order[k]] = sign(centres[k])
    return bits, centres


def lifted(Y: Floats, V: Floats) -> tuple[Floats, Floats]:
    """Return Y and V in larger units, if V is so small that its squares would underflow."""
    largest = np.abs(V).max(initial=0)
    if not 0 < largest < 1e-50:
        return Y, V
    exponent = np.frexp(largest)[1]
    return np.ldexp(Y, -exponent), np.ldexp(V, -exponent)
