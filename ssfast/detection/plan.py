"""Factor the carriers once, into the three small arrays that every kernel takes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from ..core.floats import with_usual_errstate
from ..kernels.algebra.factor import (
    AS_GIVEN,
    BY_NORM,
    LONGEST,
    OUT_OF_RANGE,
    SHORTEST,
    SQUARABLE,
    V_BLAST,
    factor,
)
from .options import Ordering
from .whitening import Whitener, times

NO_MATRIX = np.empty((0, 0))

ORDERING_CODES = {"none": AS_GIVEN, "norm": BY_NORM, "vblast": V_BLAST}


class Plan(NamedTuple):
    """A factored detector, in which level k decides bit order[k] from row k of W y - R b.

    Linear detectors have R = 0.
    """

    W: Floats  # K x L
    R: Floats  # K x K, upper triangular
    order: NDArray[np.int64]
    scale: float = 1.0  # W, R and T are this multiple of their whitened values
    V: Floats = NO_MATRIX  # for a search, to decide ties with
    T: Floats = NO_MATRIX  # its whitener, as 1 x 1 for white noise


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


def _as_matrix(whitener: Whitener) -> Floats:
    return np.array(whitener, ndmin=2) if isinstance(whitener, float) else whitener


@with_usual_errstate
def _scale_for(V: Floats, T: Floats, shortest: float) -> float:
    """Return the factor that makes the typical length of T V `shortest` or more, and keeps its
    squares in range.

    It is below 1 only while every carrier stays so long that I is nothing to it.
    """
    whitened = times(T, V)
    sizes = np.abs(whitened).max(0)
    if not sizes.any():
        if V.any():
            raise ValueError("V is too small beside noise_cov to be told from zero")
        return 1.0
    largest, least = float(sizes.max()), float(sizes[sizes > 0].min())
    typical = largest * float(np.linalg.norm(whitened / largest)) / len(sizes) ** 0.5
    scale = max(min(1.0, LONGEST / least), shortest / typical)
    if not largest * scale < 1e140:
        raise ValueError("V's carriers differ too much in size, or from noise_cov, for float64")
    return scale


def _factored(
    V: Floats, whitener: Whitener, ordering: Ordering, *, regularize: bool, dual: bool, search: bool
) -> Plan:
    L, K = V.shape
    T = _as_matrix(whitener)
    scale = 1.0
    W, R, order = np.empty((K, L)), np.empty((K, K)), np.empty(K, np.int64)
    # Every +-1 vector has the same length, so the weight of I never moves the nearest one.
    shortest = SHORTEST if search and regularize else SQUARABLE
    code = ORDERING_CODES[ordering]
    rank = factor(V, T, shortest, code, regularize, dual, W, R, order)
    if rank == OUT_OF_RANGE:
        scale = _scale_for(V, T, shortest)
        T = T * scale
        rank = factor(V, T, 0.0, code, regularize, dual, W, R, order)
    if search:
        return Plan(W, R, order, scale, np.ascontiguousarray(V), T)
    if rank < K:
        raise DependentCarriersError(V)
    return Plan(W, np.zeros((K, K)), order) if dual else Plan(W, R, order, scale)


def zero_forcer(V: Floats) -> Callable[[], Plan | None]:
    """Return a function that plans ZF in white noise for V as it is then, since V keeps changing in
    place.

    The plan lasts until the next call, and is None while the carriers are dependent.
    """
    L, K = V.shape
    plan = Plan(np.empty((K, L)), np.zeros((K, K)), np.empty(K, np.int64))
    arguments = V, np.eye(1), 0.0, AS_GIVEN, False, True, plan.W, np.empty((K, K)), plan.order
    return lambda: plan if factor(*arguments) == K else None


def linear_plan(V: Floats, whitener: Whitener, *, regularize: bool) -> Plan:
    """Plan ZF, or with `regularize` MMSE, which is ZF on the whitened [V; I]."""
    return _factored(V, whitener, "none", regularize=regularize, dual=True, search=False)


def tree_plan(
    V: Floats,
    whitener: Whitener,
    ordering: Ordering = "vblast",
    *,
    regularize: bool = True,
    search: bool = False,
) -> Plan:
    """Return the QR form for SIC, or with `search` for the sphere decoder."""
    return _factored(V, whitener, ordering, regularize=regularize, dual=False, search=search)
