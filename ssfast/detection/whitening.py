"""From a noise covariance to the matrix T that whitens it: T Rz T' = I."""

import math

import numpy as np

from ..core.checks import Floats, real_array, require_finite
from ..kernels.algebra.whitener import MOST_ASYMMETRY, MOST_INFLATION, whiten

Whitener = Floats | float  # a number stands for that multiple of the identity


def times(T: Floats, matrix: Floats) -> Floats:
    """Return T @ matrix, where a 1 x 1 T stands for that multiple of the identity."""
    return T * matrix if T.size == 1 else T @ matrix


def try_whitening(covariance: Floats, *, worst: float) -> Floats | None:
    """Return the lower triangular whitener, or None if `whiten` rates it `worst` or more."""
    T = np.empty(covariance.shape)
    rating = whiten(np.ascontiguousarray(covariance), math.inf, np.zeros(len(T)), False, T)
    return T if rating < worst else None


def steady_whitener(covariance: Floats, M: float, floor: Floats) -> Floats:
    """Whiten a covariance, after drawing it towards white noise as far as M blocks are few."""
    T = np.empty(covariance.shape)
    if not whiten(np.ascontiguousarray(covariance), float(M), floor, True, T) < math.inf:
        raise ValueError("the covariance is not finite")
    return T


def white_whitener(variance: float) -> float:
    """Return the whitener of a caller's variance."""
    if not 0 < variance < math.inf:
        raise ValueError(
            f"noise_cov must be a positive, finite variance, not {variance} "
            "(for data without noise, pass None)"
        )
    return 1 / math.sqrt(variance)


def checked_whitener(noise_cov: object, L: int) -> Whitener:
    """Return the whitener of a caller's `noise_cov`: a variance, L of them, or an L x L matrix."""
    covariance = real_array("noise_cov", noise_cov).astype(np.float64, copy=False)
    if covariance.size == 1 and covariance.ndim < 3:  # MATLAB's numbers and vectors are matrices
        return white_whitener(covariance.item())
    if covariance.shape in ((L,), (L, 1), (1, L)):
        covariance = np.diag(covariance.ravel())
    if covariance.shape != (L, L):
        raise ValueError(
            f"noise_cov must be a variance, L variances or an L x L matrix ({L} x {L}), but its "
            f"shape is {covariance.shape}; `decode` also takes one for each block, "
            "as M x 1 x 1 or M x L x L"
        )
    require_finite("noise_cov", covariance)
    spread = np.sqrt(np.abs(covariance.diagonal()))
    if (np.abs(covariance - covariance.T) > MOST_ASYMMETRY * np.outer(spread, spread)).any():
        raise ValueError("noise_cov is not symmetric, so it is not a covariance")
    whitener = try_whitening((covariance + covariance.T) / 2, worst=math.inf)
    if whitener is not None and (whitener.diagonal() * spread).max() < MOST_INFLATION:
        return whitener
    raise ValueError("noise_cov is not positive definite: it has a zero or negative eigenvalue")
