"""Decide between two points whose distances are too close to compare."""

import numpy as np

from ..core.checks import Floats, Reals

EQUAL = 2.0**-47


def beats(a: Reals, b: Reals, y: Floats, V: Floats, T: Floats) -> bool:
    """Say whether a is nearer to y than b is, or as near with +1 in the first row where they
    differ.
    """
    apart, middle = (b - a) / 2, (a + b) / 2
    step = T @ (V @ apart)
    miss = T @ (y - V @ middle)
    step_terms = np.abs(T) @ np.abs(V) @ np.abs(apart)
    miss_terms = np.abs(T) @ (np.abs(y) + np.abs(V) @ np.abs(middle))
    if abs(step @ miss) > EQUAL * (step_terms @ np.abs(miss) + np.abs(step) @ miss_terms):
        return bool(step @ miss < 0)
    return tuple(a) > tuple(b)
