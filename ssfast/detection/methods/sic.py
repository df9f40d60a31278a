"""Successive interference cancellation."""

from ..engines.filters import Filter, Form
from ..options import Options
from .detector import OnePass


class Sic(OnePass):
    """Successive interference cancellation (SIC; Yang et al., section III-B, steps i to iii).

    With T the whitener, factor Q R = T V in the chosen order, or [T V; I] if it is regularised.
    Then, from the last k to the first,

        b[k] = sign((Q' T y)[k] - sum(R[k, j] b[j] for j > k))
    """

    def filter(self, options: Options) -> Filter:
        return Filter.of(Form(options.ordering, options.regularize, feedback=True))
