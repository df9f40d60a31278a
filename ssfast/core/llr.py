"""What a log-likelihood ratio says of its bit."""

import numpy as np

from .checks import Bits, Floats

AS_GOOD_AS_KNOWN = 1e6  # a prior that can still be subtracted from a ratio
DOUBTED_SIZE = 0.7  # ratios of this mean size promise an error rate of at least a third


def error_chances(llr: Floats) -> Floats:
    """Return the chance that each ratio's sign is wrong: 1 / (1 + exp(|llr|)), with no overflow."""
    odds = np.exp(-np.abs(llr))
    return np.asarray(odds / (1 + odds))


def signs_of(llr: Floats) -> Bits:
    """Return the bits of these ratios. A ratio of -0.0 is still that of a -1."""
    return 1 - 2 * np.signbit(llr).view(np.int8)


def doubted(llr: Floats) -> Floats:
    """Scale down the ratios of a mark that was not found, so that they promise no low error rate.

    Their signs and proportions stay, because a faint mark may be there all the same.
    """
    return llr * min(1.0, DOUBTED_SIZE / (np.abs(llr).mean() + 1e-300))


def posterior_ratios(extrinsic: Floats, prior: Floats | None, clip: float) -> Floats:
    """Return the prior plus the clipped extrinsic ratios."""
    clipped = extrinsic.clip(-clip, clip)
    return clipped if prior is None else clipped + prior
