"""Factor the carriers once, into the three small arrays that every kernel takes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats
from ..kernels.factor import factor, padded, shortest_first
from .whitening import Whitener

# Whitened carriers are rescaled into this range of lengths before they are stacked on I. Outside
# it, one half of the stack would vanish in the rounding of the other.
SHORTEST, LONGEST = 0.1, 1e8


class Plan(NamedTuple):
    """Level k decides bit order[k] from row k of W y - R b. Linear detectors have R = 0."""

    W: Floats  # K x L
    R: Floats  # K x K, upper triangular
    order: NDArray[np.int64]
    gain: float = 1.0  # W and R are this multiple of their whitened values


class DependentCarriersError(ValueError):
    def __init__(self, V: Floats) -> None:
        L, K = V.shape
        cause = f"V has K = {K} carriers of length L = {L}" if K > L else "those in V are dependent"
        super().__init__(
            f"this method needs linearly independent carriers (so K <= L), but {cause}; "
            'use "sd", "mmse", or "sic" with regularize=True'
        )

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


def _times(a: Any, b: Any) -> Floats:
    """A matrix product, where a number stands for that multiple of the identity."""
    return np.multiply(a, b, order="C") if isinstance(a, float) or isinstance(b, float) else a @ b


def _padded_zeros(K: int, length: int) -> Floats:
    return np.zeros((K, padded(length)))


def _qr(
    V: Floats, order: NDArray[np.int64], regularize: bool, dual: bool
) -> tuple[Floats, Floats, bool]:
    L, K = V.shape
    Q, R = _padded_zeros(K, L + K if regularize else L), np.zeros((K, K))
    return Q, R, factor(V, order, regularize, dual, Q, R) == K


def zero_forcer(V: Floats) -> Callable[[], Plan | None]:
    """For white noise and a V that keeps changing in place: each call plans ZF for it as it is.

    The plan lasts until the next call, and is None while the carriers are dependent.
    """
    L, K = V.shape
    inverse, R, order = _padded_zeros(K, L), np.zeros((K, K)), np.arange(K, dtype=np.int64)
    plan = Plan(inverse[:, :L], np.zeros((K, K)), order)
    return lambda: plan if factor(V, order, False, True, inverse, R) == K else None


def _ordered(V: Floats, ordering: str, regularize: bool) -> NDArray[np.int64]:
    """The order of the levels, from the leaves to the root."""
    L, K = V.shape
    order = np.arange(K, dtype=np.int64)
    if ordering == "norm":
        columns = _padded_zeros(K, L)
        columns[:, :L] = V.T
        shortest_first(columns, False, order)
    elif ordering == "vblast":
        # The shortest row of the pseudo-inverse is the stream with the least noise.
        inverse, _, independent = _qr(V, order, regularize, dual=True)
        if not independent:
            inverse, _, _ = _qr(V * _safe_gain(V, 0.0), order, True, dual=True)
        shortest_first(inverse, True, order)
        order = order[::-1].copy()
    return order


def _safe_gain(V: Floats, shortest: float) -> float:
    length = math.sqrt(np.vdot(V, V) / V.shape[1])
    return min(max(length, shortest), LONGEST) / length if length else 1.0


def linear_plan(V: Floats, whitener: Whitener, regularize: bool) -> Plan:
    """ZF, or with `regularize` MMSE, which is ZF on the whitened [V; I]."""
    L, K = V.shape
    whitened, order = _times(whitener, V), np.arange(K, dtype=np.int64)
    if regularize:
        whitened *= _safe_gain(whitened, 0.0)
    inverse, _, independent = _qr(whitened, order, regularize, dual=True)
    if not independent:
        raise DependentCarriersError(V)
    return Plan(_times(inverse[:, :L], whitener), np.zeros((K, K)), order)


def matched_plan(V: Floats, whitener: Whitener) -> Plan:
    """V' T' T, which is SMI-MMSE when T whitens Y itself."""
    K = V.shape[1]
    W = np.ascontiguousarray(_times(_times(whitener, V).T, whitener))
    return Plan(W, np.zeros((K, K)), np.arange(K, dtype=np.int64))


def tree_plan(V: Floats, whitener: Whitener, ordering: str, regularize: bool, search: bool) -> Plan:
    """The QR form for SIC, or with `search` for the sphere decoder."""
    whitened, gain = _times(whitener, V), 1.0
    if regularize:
        # Every +-1 vector has the same length, so the weight of I never moves the nearest one.
        gain = _safe_gain(whitened, SHORTEST if search else 0.0)
        whitened *= gain
    order = _ordered(whitened, ordering, regularize)
    Q, R, independent = _qr(whitened, order, regularize, dual=False)
    if not (independent or search):
        raise DependentCarriersError(V)
    return Plan(_times(Q[:, : len(V)], whitener * gain), R, order, gain)
