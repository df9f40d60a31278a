"""What `decode` and `decode_blind` return, here and in the reference."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .checks import Bits, Floats


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """For Dask input, each array here is a lazy Dask array."""

    bits: Bits
    """K x M of +-1, rows in the order of V's columns."""
    exact: NDArray[np.bool_] | None = None
    """For "sd": whether each block's search finished within `max_nodes`."""
    nodes: NDArray[np.int64] | None = None
    """For "sd" with `count_nodes`: the partial distances evaluated for each block."""
    llr: Floats | None = None
    """With `soft`: K x M log-likelihood ratios, positive for +1."""


@dataclass(frozen=True, eq=False)
class BlindResult:
    """Rows are defined only up to order and sign, so they come in one canonical form.

    Carriers run from longest to shortest, and each one's largest entry is positive.
    """

    bits: Bits
    """K x M of +-1."""
    carriers: Floats
    """L x K."""
    iterations: int
    """The rounds that the chosen start took."""
    converged: bool
    """Whether one more round left its bits unchanged."""
    quality: Floats
    """For each carrier, from 0 to 1: how cleanly two-valued its stream is. Trust 0.5 and up."""
