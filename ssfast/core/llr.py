"""What a log-likelihood ratio says of its bit."""

import numpy as np

from .checks import Bits, Floats


def error_chances(llr: Floats) -> Floats:
    """That the sign of each is wrong: 1 / (1 + exp(|llr|)), in a form that cannot overflow."""
    odds = np.exp(-np.abs(llr))
    return np.asarray(odds / (1 + odds))


def signs_of(llr: Floats) -> Bits:
    """A ratio of -0.0 is still that of a -1."""
    return 1 - 2 * np.signbit(llr).view(np.int8)
