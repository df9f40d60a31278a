"""ZF, MMSE, SIC, the sphere decoder and exhaustive ML."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, stacks
from ..core.checks import Floats
from ..core.results import DecodeResult
from .algebra import (
    independent,
    inverse_root,
    lifted,
    mmse_filter,
    sic,
    sign,
    triangular_form,
    zf_filter,
)
from .noise import estimate_Rz, noise_rounds, offset_of, sample_of, usable_Ry
from .per_block import decode_each
from .sphere_search import BlockSearch, exhaustive
from .student import Student
from .ties import beats
from .tuning import own_form

LLR_CLIP = 16.0

Form = tuple[Floats, Floats, list[int]]  # a block's z, R and order


def covariance_matrix(noise_cov: ArrayLike, L: int) -> Floats:
    given = checks.real_array("noise_cov", noise_cov).astype(np.float64)
    Rz = given * np.eye(L) if given.shape in ((), (L,)) else given
    if Rz.shape != (L, L) or not np.allclose(Rz, Rz.T, rtol=0, atol=1e-5 * np.abs(Rz).max()):
        raise ValueError(
            f"noise_cov must be a variance, {L} of them, or a symmetric {L} x {L} matrix"
        )
    return Rz


def _linear(Y: Floats, V: Floats, W: Floats, noise: Floats | Student | None) -> DecodeResult:
    """With `noise`, which is Rz or a fitted model, soft output too."""
    own = (W @ V).diagonal()
    W = W / np.where(own > 0, own, 1.0)[:, None]
    outputs = W @ Y
    bits = sign(outputs)
    if noise is None:
        return DecodeResult(bits)
    if not isinstance(noise, np.ndarray):
        return DecodeResult(bits, llr=bits * noise.of_levels(Y, W, list(range(len(W))), None))
    variances = (W @ noise @ W.T).diagonal() + ((W @ V - np.eye(len(W))) ** 2).sum(1)
    return DecodeResult(bits, llr=2 * outputs / variances[:, None])


def _cancelling(
    Y: Floats, W: Floats, R: Floats, order: list[int], noise: Floats | Student | None
) -> DecodeResult:
    bits, centres = sic(Y, W, R, order)
    if noise is None:
        return DecodeResult(bits)
    if isinstance(noise, np.ndarray):
        llr = 2 * R.diagonal()[:, None] ** 2 * centres
    else:
        llr = bits[order] * noise.of_levels(Y, W, order, bits[order].astype(np.float64))
    return DecodeResult(bits, llr=llr[np.argsort(order)])


def _max_log(Y: Floats, V: Floats, T: Floats, noise: Floats | Student, clip: float) -> Floats:
    bits, llr = exhaustive(Y, V, T, soft=True)
    assert llr is not None
    if isinstance(noise, np.ndarray):
        return llr.clip(-clip, clip)
    return bits * noise.of_search(Y - V @ bits, 2 * np.abs(llr), clip)


def _shared_forms(
    Y: Floats, V: Floats, T: Floats, ordering: str, *, regularize: bool
) -> Iterator[Form]:
    length = np.linalg.norm(T @ V) / V.shape[1] ** 0.5
    scale = np.clip(length, 0.1, 1e8) / length if regularize and length else 1.0
    W, R, order = triangular_form(V, scale * T, ordering, regularize=regularize)
    return ((z, R, order) for z in (W @ Y).T)


def _sphere(
    Y: Floats, V: Floats, T: Floats, forms: Iterator[Form], radius: str, max_nodes: int
) -> DecodeResult:
    K, M = V.shape[1], Y.shape[1]
    starts = _linear(Y, V, mmse_filter(V, T), None).bits.astype(np.float64)
    bits = np.empty((K, M), np.int8)
    exact = np.empty(M, np.bool_)
    nodes = np.empty(M, np.int64)
    for m, (z, R, order) in enumerate(forms):
        start = starts[order, m] if radius == "mmse" else None
        found = BlockSearch(z, R, order, start, max_nodes, partial(beats, y=Y[:, m], V=V, T=T))
        bits[order, m] = found.best
        exact[m] = found.exact
        nodes[m] = found.nodes
    if not exact.all():
        warnings.warn(f"some blocks reached max_nodes={max_nodes}", RuntimeWarning, stacklevel=3)
    return DecodeResult(bits, exact, nodes)


def decode(
    Y: ArrayLike,
    V: ArrayLike,
    *,
    method: Literal["zf", "mmse", "sic", "sd", "ml"] = "sd",
    noise_cov: ArrayLike | None = None,
    ordering: Literal["none", "norm", "vblast"] | None = None,
    regularize: bool | None = None,
    radius: Literal["mmse", "sic"] | None = None,
    max_nodes: int | None = None,
    count_nodes: bool = False,
    soft: bool = False,
    tune: bool = False,
    workers: int | None = None,
) -> DecodeResult:
    """The twin of `ssfast.decode`. Y is not scanned for NaN, so timings compare arithmetic alone.

    Parameters
    ----------
    method : {"sd", "sic", "mmse", "zf", "ml"}
        "ml" tries all 2^K points, for K up to 20. Soft output for "sd" comes from it too.
    Y, V, noise_cov, ordering, regularize, radius, max_nodes, count_nodes, soft, tune
        As for `ssfast.decode`.
    workers
        Accepted and ignored.

    Returns
    -------
    DecodeResult
        `bits`, and as asked for `exact`, `nodes` and `llr`.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> ssfast.reference.decode([[1.5, -0.1]], [[2.0]], method="ml", noise_cov=1).bits.tolist()
    [[1, -1]]
    """
    checks.one_of("method", method, ("zf", "mmse", "sic", "sd", "ml"))
    Y = checks.real_matrix("Y", Y).astype(np.float64, copy=False)
    V = stacks.checked_carriers(V)
    if V.ndim == 3 or np.ndim(noise_cov) == 3:  # type: ignore[arg-type]
        one_block = partial(
            decode,
            method=method,
            ordering=ordering,
            regularize=regularize,
            radius=radius,
            max_nodes=max_nodes,
            count_nodes=count_nodes,
            soft=soft,
            tune=tune,
        )
        return decode_each(one_block, Y, V, noise_cov)
    checks.require_matching_rows("Y", Y.shape, V)
    if noise_cov is None:
        Y, V = lifted(Y, V)
    search = method == "sd"
    ordering = ordering or ("vblast" if search else "norm")
    checks.one_of("ordering", ordering, ("none", "norm", "vblast"))
    regularize = search if regularize is None else regularize
    if (method == "zf" or (method == "sic" and not regularize)) and not independent(V):
        raise ValueError(f"method {method!r} needs linearly independent carriers (so K <= L)")

    noise: Floats | Student | None = None
    if noise_cov is None and Y.shape[1]:
        if (offset := offset_of(sample_of(Y, V.shape[1]), V)) is not None:
            Y = Y - offset
        sample = sample_of(Y, V.shape[1])
        noise = Student(V, *noise_rounds(sample, V, search=True)) if soft else None
        Ry = usable_Ry(sample) if method in ("zf", "mmse") else None
        if Ry is not None:
            W = zf_filter(V, inverse_root(Ry)) if method == "zf" else np.linalg.solve(Ry, V).T
            return _linear(Y, V, W, noise)
        noise_cov = estimate_Rz(sample, V, search=method in ("sd", "ml"))
    Rz = covariance_matrix(1.0 if noise_cov is None else noise_cov, len(V))
    T = inverse_root(Rz)
    if soft and noise is None:
        noise = Rz

    if method in ("zf", "mmse"):
        return _linear(Y, V, zf_filter(V, T) if method == "zf" else mmse_filter(V, T), noise)
    if method == "sic":
        return _cancelling(Y, *triangular_form(V, T, ordering, regularize=regularize), noise)
    llr = None if noise is None else _max_log(Y, V, T, noise, LLR_CLIP if search else np.inf)
    if method == "ml":
        return DecodeResult(exhaustive(Y, V, T, soft=False)[0], np.ones(Y.shape[1], bool), llr=llr)
    radius = radius or "sic"
    checks.one_of("radius", radius, ("mmse", "sic"))
    forms: Iterator[Form] = (own_form(T @ V, y) for y in (T @ Y).T)
    if not tune:
        forms = _shared_forms(Y, V, T, ordering, regularize=regularize)
    found = _sphere(Y, V, T, forms, radius, max_nodes or 10_000_000)
    return DecodeResult(found.bits, found.exact, found.nodes if count_nodes else None, llr)
