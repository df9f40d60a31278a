"""The heavy tails of estimated noise, which its log-likelihood ratios must allow for.

In a photograph a few blocks are far louder than most. Its noise is taken as Student's t: Gaussian
in each block, with a variance of its own, which the block's residual tells. The cost of a point at
squared whitened distance d is (v + L) / 2 * log(v s + d), for v degrees of freedom and scale s.
"""

import math

import numpy as np

from ...core.checks import Bits, Floats, Reals
from .moments import energies

DOUBTFUL = 2.0  # a ratio smaller than this
# The search's ratios bend towards this, because on photographs the largest promise too much.
CEILING = 128.0


class StudentNoise:
    """Student's t, fitted to the squared whitened lengths of a sample's residuals."""

    def __init__(self, whitener: Floats, sample_energies: Floats) -> None:
        """Fit the distribution to the mean and the variance of the logarithm of the energies."""
        from scipy import special

        self.whitener = whitener
        L = len(whitener)
        logs = np.log(np.maximum(sample_energies, 1e-4 * L))
        excess = max(logs.var() - special.zeta(2, L / 2), 0.002)  # the trigamma of v / 2
        freedom = max((1 + math.sqrt(1 + 2 * excess)) / excess, 1.0)
        self.floor = math.exp(logs.mean() - special.digamma(L / 2) + special.digamma(freedom / 2))
        self.exponent = (freedom + L) / 2

    def loudness(self, Y: Floats, V: Reals, bits: Bits) -> Floats:
        """Return v s + d for each block."""
        return self.floor + energies(Y, bits, V, self.whitener)

    def gaussian_ratio_for(self, llr: float, loudness: Floats) -> Floats:
        """Return, for each block, the ratio in Gaussian noise that `rate` turns into this one."""
        exponent = llr / (1 - llr / CEILING) / self.exponent if llr < CEILING else math.inf
        return loudness * (math.expm1(exponent) / 2 if exponent < 700 else math.inf)

    def rate(self, llr: Floats, loudness: Floats, clip: float) -> None:
        """Turn the search's ratios in Gaussian noise into those under Student's t, in place."""
        sizes = np.abs(llr)
        sizes *= 2 / loudness
        np.log1p(sizes, out=sizes)
        if clip < CEILING:
            np.minimum(sizes, clip / (1 - clip / CEILING) / self.exponent, out=sizes)
        # The search has fitted some of the noise by its choice of the doubtful bits, so a block
        # with several of them is louder than its residual shows.
        doubtful = (sizes < DOUBTFUL / self.exponent).sum(0, dtype=np.int16)
        discount = 1 + np.maximum(doubtful - 1, 0) / len(sizes)
        divisors = sizes * (1 / CEILING)
        divisors += discount / self.exponent
        sizes /= divisors
        np.copysign(sizes, llr, out=llr)
