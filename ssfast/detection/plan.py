"""Factor the carriers once, into the three small arrays that every kernel takes."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats
from ..kernels.factor import AS_GIVEN, BY_NORM, LONGEST, V_BLAST, factor
from .whitening import Whitener

# For the search, shorter whitened carriers are scaled up to this before they are stacked on I.
SHORTEST = 0.1
NO_MATRIX = np.empty((0, 0))

Ordering = Literal["none", "norm", "vblast"]
_ORDERINGS = {"none": AS_GIVEN, "norm": BY_NORM, "vblast": V_BLAST}


class Plan(NamedTuple):
    """Level k decides bit order[k] from row k of W y - R b. Linear detectors have R = 0."""

    W: Floats  # K x L
    R: Floats  # K x K, upper triangular
    order: NDArray[np.int64]
    scale: float = 1.0  # W, R and T are this multiple of their whitened values
    V: Floats = NO_MATRIX  # for a search, to decide ties with
    T: Floats = NO_MATRIX  # its whitener, as 1 x 1 for white noise


class Factors(NamedTuple):
    Q: Floats  # transposed; or the pseudo-inverse
    R: Floats
    order: NDArray[np.int64]
    independent: bool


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


def _times(a: Whitener, b: Whitener) -> Floats:
    """A matrix product, where a number stands for that multiple of the identity."""
    return (
        np.multiply(a, b, order="C")
        if isinstance(a, float) or isinstance(b, float)
        else np.dot(a, b)
    )


def _factors(V: Floats, ordering: Ordering, *, regularize: bool, dual: bool) -> Factors:
    L, K = V.shape
    Q, R, order = np.empty((K, L)), np.empty((K, K)), np.empty(K, np.int64)
    return Factors(Q, R, order, factor(V, _ORDERINGS[ordering], regularize, dual, Q, R, order) == K)


def zero_forcer(V: Floats) -> Callable[[], Plan | None]:
    """For white noise and a V that keeps changing in place: each call plans ZF for it as it is.

    The plan lasts until the next call, and is None while the carriers are dependent.
    """
    inverse, R, order, _ = _factors(np.zeros(V.shape), "none", regularize=False, dual=True)
    plan = Plan(inverse, np.zeros_like(R), order)
    return lambda: plan if factor(V, AS_GIVEN, False, True, inverse, R, order) == len(R) else None


def _whitened(V: Floats, whitener: Whitener, shortest: float) -> tuple[Floats, float]:
    """T V, scaled so that its squares stay in range and its typical length is `shortest` or more.

    Also the scale. It is lowered only while every carrier stays so long that I is nothing to it.
    """
    whitened = _times(whitener, V)
    if max(shortest**2, 1e-100) <= np.vdot(whitened, whitened) / V.shape[1] <= LONGEST**2:
        return whitened, 1.0
    sizes = np.abs(whitened).max(0)
    if not sizes.any():
        if V.any():
            raise ValueError("V is too small beside noise_cov to be told from zero")
        return whitened, 1.0
    largest, least = float(sizes.max()), float(sizes[sizes > 0].min())
    typical = largest * float(np.linalg.norm(whitened / largest)) / len(sizes) ** 0.5
    scale = max(min(1.0, LONGEST / least), max(shortest, 1e-50) / typical)
    if not largest * scale < 1e140:
        raise ValueError("V's carriers differ too much in size, or from noise_cov, for float64")
    return whitened * scale, scale


def linear_plan(V: Floats, whitener: Whitener, *, regularize: bool) -> Plan:
    """ZF, or with `regularize` MMSE, which is ZF on the whitened [V; I]."""
    whitened, scale = _whitened(V, whitener, 0.0)
    inverse, R, order, independent = _factors(whitened, "none", regularize=regularize, dual=True)
    if not independent:
        raise DependentCarriersError(V)
    return Plan(_times(inverse, whitener * scale), np.zeros(R.shape), order)


def matched_plan(V: Floats, whitener: Whitener) -> Plan:
    """V' T' T, which is SMI-MMSE when T whitens Y itself."""
    K = V.shape[1]
    W = np.ascontiguousarray(_times(_times(whitener, V).T, whitener))
    return Plan(W, np.zeros((K, K)), np.arange(K, dtype=np.int64))


def tree_plan(
    V: Floats,
    whitener: Whitener,
    ordering: Ordering = "vblast",
    *,
    regularize: bool = True,
    search: bool = False,
) -> Plan:
    """The QR form for SIC, or with `search` for the sphere decoder."""
    # Every +-1 vector has the same length, so the weight of I never moves the nearest one.
    whitened, scale = _whitened(V, whitener, SHORTEST if search and regularize else 0.0)
    Q, R, order, independent = _factors(whitened, ordering, regularize=regularize, dual=False)
    if not (independent or search):
        raise DependentCarriersError(V)
    T = whitener if scale == 1 else whitener * scale
    W = _times(Q, T)
    if not search:
        return Plan(W, R, order, scale)
    return Plan(W, R, order, scale, np.ascontiguousarray(V), np.array(T, copy=None, ndmin=2))
