"""The whitener of a covariance. A kernel, because LAPACK's threads need a large stack."""

import math

from numba import boolean, float64

from ...core.checks import Floats
from ..simd.aliases import Float64Pointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.memory import offset_by, row, scratch
from .factor import STEP, combine, dot

# For a covariance that a caller gives.
MOST_ASYMMETRY = 1e-5  # float32 leaves less than this
MOST_INFLATION = 3e7  # of a row by its whitener: rounding lets singular matrices get this far


@helper
def _invert_cholesky(
    covariance: Floats, kept: float, variances: Float64Pointer, work: Float64Pointer, T: Floats
) -> float:
    """For the matrix with `variances` on its diagonal, and `kept` times `covariance` off it."""
    L = len(T)
    trace = 0.0
    N = -(-L // STEP) * STEP
    column = offset_by(work, L * N)
    for i in range(L):
        new = offset_by(work, i * N)
        known = i // STEP * STEP + STEP
        for j in range(known):
            column[j] = kept * row(covariance, i)[j] if j < i else 0.0
            new[j] = 0.0
        unexplained = variances[i]
        new[i] = 1.0
        for j in range(i):
            earlier = offset_by(work, j * N)
            length = j // STEP * STEP + STEP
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


@kernel(reads(float64), float64, reads(float64, 1), boolean, writes(float64), returns=float64)
def whiten(
    covariance: Floats, M: float, floor: Floats, insist: bool, T: Floats, space: Space
) -> float:
    """Fill T, lower triangular, so that T C T' = I. It is the inverse of C's Cholesky factor.

    C is `covariance` (L x L), drawn towards white noise of the same power as far as M blocks leave
    it unsure, plus diag(floor). Returns the trace of the inverse of C's correlation matrix, which
    grows as C nears singular, or infinity if C is not positive definite. With `insist`, the floor
    is raised until it is, which fails only for values that are not finite.
    """
    L = len(T)
    work, variances = scratch(space, float64, (L + 1) * (L + STEP)), scratch(space, float64, L)
    whiteness = min(1.0, (2 * L / M) ** 2)
    power = 0.0
    times = 1.0
    plus = 0.0
    for i in range(L):
        power += row(covariance, i)[i] / L
    while True:
        for i in range(L):
            shrunk = (1 - whiteness) * row(covariance, i)[i] + whiteness * max(power, 0.0)
            variances[i] = shrunk + (times * floor[i] + plus)
        rating = _invert_cholesky(covariance, 1 - whiteness, variances, work, T)
        if rating < math.inf or not (insist and plus < 1e300):
            return rating
        times = min(100 * times, 1e300)
        plus = 100 * plus + 1e-300
