"""What `decode` and `decode_blind` return, here and in the reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .checks import Bits, Flags, Floats

Counts = NDArray[np.int64]


@dataclass(frozen=True, eq=False, init=False)
class DecodeResult:
    """What `decode` returns. For Dask input, each array here is a lazy Dask array.

    Attributes
    ----------
    bits : int8 array, K x M
        +-1, with rows in the order of V's columns.
    exact : bool array, M, or None
        For "sd": whether each block's search finished within `max_nodes`.
    nodes : int64 array, M, or None
        With `count_nodes`: the partial distances evaluated for each block.
    llr : array, K x M, or None
        With `soft`: natural-log likelihood ratios, positive for +1.
    noise_cov : float, array or None
        The covariance that was used, as it was given or as it was estimated. A `Decoder` takes
        it. It is None where there is no one such thing, as with `thorough`.
    gain : float or None
        With `thorough`, and from `decode_patterns`: the mark's strength over that given.
    found : bool or None
        From the same: whether a mark with these carriers is there.

    Examples
    --------
    >>> ssfast.decode([[0.25]], [[2.0]], noise_cov=1, soft=True).llr.round(9).tolist()
    [[1.0]]
    """

    bits: Bits
    exact: Flags | None = None
    nodes: Counts | None = None
    llr: Floats | None = None
    noise_cov: Floats | float | None = None
    gain: float | None = None
    found: bool | None = None

    def __init__(
        self,
        bits: Bits,
        exact: Flags | None = None,
        nodes: Counts | None = None,
        llr: Floats | None = None,
        noise_cov: Floats | float | None = None,
        gain: float | None = None,
        found: bool | None = None,
    ) -> None:
        # A frozen dataclass's own constructor would take a tenth of a short call.
        fields = self.__dict__
        fields["bits"] = bits
        fields["exact"] = exact
        fields["nodes"] = nodes
        fields["llr"] = llr
        fields["noise_cov"] = noise_cov
        if gain is not None or found is not None:
            fields.update(gain=gain, found=found)


@dataclass(frozen=True, eq=False)
class BlindResult:
    """What `decode_blind` returns.

    Rows are defined only up to order and sign, so they come in one canonical form: carriers run
    from longest to shortest, and each one's largest entry is positive.

    Attributes
    ----------
    bits : int8 array, K x M
        +-1.
    carriers : array, L x K
        V.
    iterations : int
        The rounds that the chosen start took.
    converged : bool
        Whether one more round left its bits unchanged.
    quality : array, K
        From 0 to 1: how far each row can be trusted. Trust 0.5 and up.
    marked : bool array, M
        Which blocks hold the mark. The other blocks' bits mean nothing.

    Examples
    --------
    >>> B = np.random.default_rng(1).choice([-1, 1], (1, 500))
    >>> ssfast.decode_blind([[3.0], [-4.0]] @ B).carriers.round(6).tolist()
    [[-3.0], [4.0]]
    """

    bits: Bits
    carriers: Floats
    iterations: int
    converged: bool
    quality: Floats
    marked: NDArray[np.bool_] | None = None
