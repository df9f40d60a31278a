"""The whitener of a covariance. A kernel, because LAPACK's threads need a large stack."""

import math

from numba import float64

from ..checks import Floats
from .factor import STEP, combine, dot
from .simd.aliases import Space
from .simd.compiler import kernel, reads, writes
from .simd.memory import offset_by, row, scratch


@kernel(reads(float64), float64, reads(float64, 1), writes(float64))
def whiten(covariance: Floats, whiteness: float, floor: Floats, T: Floats, space: Space) -> float:
    """Fill T, lower triangular, so that T C T' = I. It is the inverse of C's Cholesky factor.

    C is `covariance` (L x L), drawn towards white noise of the same power by the share
    `whiteness`, plus diag(floor). Returns the trace of the inverse of C's correlation matrix, which
    grows as C nears singular, or infinity if C is not positive definite.
    """
    L = len(T)
    N = -(-L // STEP) * STEP
    inverse, column = scratch(space, float64, L * N), scratch(space, float64, N)
    variances, power, trace = scratch(space, float64, L), 0.0, 0.0
    for i in range(L):
        power += row(covariance, i)[i] / L
    for i in range(L):
        new, known = offset_by(inverse, i * N), i // STEP * STEP + STEP
        for j in range(known):
            column[j], new[j] = (1 - whiteness) * row(covariance, i)[j] if j < i else 0.0, 0.0
        variances[i] = (
            (1 - whiteness) * row(covariance, i)[i] + whiteness * max(power, 0.0) + floor[i]
        )
        unexplained, new[i] = variances[i], 1.0
        for j in range(i):
            earlier, length = offset_by(inverse, j * N), j // STEP * STEP + STEP
            share = dot(earlier, column, length)
            combine(new, 1.0, earlier, -share, length)
            unexplained -= share * share
        if not unexplained > 0.0:
            return math.inf
        combine(new, 1 / math.sqrt(unexplained), new, 0.0, known)
        for j in range(L):
            row(T, i)[j] = new[j] if j <= i else 0.0
        for j in range(i + 1):
            trace += new[j] * variances[j] * new[j]
    return trace
