"""The whitener of a covariance. A kernel, because LAPACK's threads need a large stack."""

import math

from numba import boolean, float64, int64, void

from ...core.checks import Floats
from ..simd.aliases import Float64Pointer, Space
from ..simd.compiler import callable_in_kernels, helper, kernel, reads, writes
from ..simd.memory import offset_by, row, scratch
from .factor import STEP, combine, dot

# For a covariance that a caller gives.
MOST_ASYMMETRY = 1e-5  # float32 leaves less than this
MOST_INFLATION = 3e7  # of a row by its whitener: rounding lets singular matrices get this far

FLOOR = 1e-10  # the least noise that is assumed, relative to the power of the signal
# For the test of whiteness. Set on short calls, in white noise and on photographs.
WRONG_BITS_FACTOR = 1.5  # by which the residuals of wrong decisions raise its statistic
CHANCE_DEVIATIONS = 3.5
WHITENESS_POWER = 4  # with which the weight of white noise falls, once the test has failed


@helper
def _invert_cholesky(
    covariance: Floats, kept: float, variances: Float64Pointer, work: Float64Pointer, T: Floats
) -> float:
    """Invert the Cholesky factor of the matrix with `variances` on its diagonal, and `kept` times
    `covariance` off it.
    """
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


_whiten = callable_in_kernels(whiten)


@helper
def _whiteness(M: int, power: float, T: Floats) -> float:
    """Return the weight that white noise of this power gets beside a second moment of M blocks.

    T whitens the moment. Mauchly's statistic, with Bartlett's correction, is chi-squared in white
    noise, and grows in step with M in any other.
    """
    L = len(T)
    log_ratio = 0.0  # of the arithmetic and geometric means of the eigenvalues, times L
    for i in range(L):
        log_ratio += math.log(power * row(T, i)[i] ** 2)
    statistic = (M - (2 * L * L + L + 2) / (6 * L)) * log_ratio
    freedom = L * (L + 1) / 2 - 1
    allowed = WRONG_BITS_FACTOR * freedom + CHANCE_DEVIATIONS * math.sqrt(2 * freedom)
    return (allowed / statistic) ** WHITENESS_POWER if statistic > allowed else 1.0


@kernel(
    reads(float64),
    int64,
    reads(float64, 1),
    writes(float64, 1),
    *[writes(float64)] * 2,
    returns=void,
    calls=[whiten],
)
def regularise_and_whiten(
    moment: Floats, M: int, floor: Floats, room: Floats, C: Floats, T: Floats, space: Space
) -> None:
    """Turn the second moment of M residuals into a covariance C, and fill T with its whitener.

    C is drawn towards white noise where the blocks are few, or do not show that the noise is
    coloured. Each variance is raised by its `floor`. moment, C, T : L x L. floor, room : L.
    """
    L = len(T)
    power = 0.0
    for i in range(L):
        power += max(row(moment, i)[i], 0.0) / L
        room[i] = floor[i] + FLOOR * row(moment, i)[i]
    whiteness = min(1.0, (2 * L / M) ** 2)
    can_be_tested = whiteness < 1.0 and power > 0.0
    if can_be_tested and _whiten(moment, math.inf, room, False, T, space) < math.inf:
        whiteness = max(whiteness, _whiteness(M, power, T))
    for i in range(L):
        for j in range(L):
            row(C, i)[j] = (1 - whiteness) * row(moment, i)[j]
        row(C, i)[i] += whiteness * power
    _whiten(C, math.inf, room, True, T, space)
    for i in range(L):
        row(C, i)[i] += room[i]
