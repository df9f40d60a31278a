"""From a noise covariance to the matrix T that whitens it: T Rz T' = I."""

import math
from typing import Any

import numpy as np

from ..checks import Floats, real_array, require_finite

Whitener = Floats | float  # a number stands for that multiple of the identity


def whitener_of(covariance: Floats) -> Floats:
    """Raises LinAlgError unless `covariance` is positive definite."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), np.float64)


def checked_whitener(noise_cov: Any, L: int) -> Whitener:
    """The whitener of a caller's `noise_cov`: an L x L matrix or a scalar variance."""
    covariance = real_array("noise_cov", noise_cov).astype(np.float64)
    if covariance.ndim == 0:
        if not 0 < covariance < math.inf:
            raise ValueError(
                f"noise_cov must be a positive, finite variance, not {covariance} "
                "(for data without noise, pass None)"
            )
        return 1 / math.sqrt(covariance)
    if covariance.shape != (L, L):
        raise ValueError(
            f"noise_cov must be a scalar variance or an L x L matrix ({L} x {L}), "
            f"but its shape is {covariance.shape}"
        )
    require_finite("noise_cov", covariance)
    spread = np.sqrt(np.abs(covariance.diagonal()))
    if (np.abs(covariance - covariance.T) > 1e-5 * np.outer(spread, spread)).any():
        raise ValueError("noise_cov is not symmetric, so it is not a covariance")
    try:
        whitener = whitener_of((covariance + covariance.T) / 2)
        # Rounding lets some singular matrices through, with a pivot of next to nothing.
        if (whitener.diagonal() * spread).max() < 3e7:
            return whitener
    except np.linalg.LinAlgError:
        pass
    raise ValueError("noise_cov is not positive definite: it has a zero or negative eigenvalue")
