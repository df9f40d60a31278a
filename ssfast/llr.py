"""What a log-likelihood ratio says of its bit."""

import numpy as np

from .checks import Floats


def error_chances(llr: Floats) -> Floats:
    """That the sign of each is wrong: 1 / (1 + exp(|llr|)), in a form that cannot overflow."""
    odds = np.exp(-np.abs(llr))
    return np.asarray(odds / (1 + odds))
