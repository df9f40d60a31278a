"""The twin of `decode`: check the arguments, estimate the noise, and run the method's twin."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, stacks
from ..core.checks import Floats, Reals
from ..core.floats import with_usual_errstate
from ..core.results import DecodeResult
from .algebra import lifted
from .noise import (
    Fit,
    best_bits,
    implied_by,
    noise_rounds,
    own_covariances,
    sample_of,
    signal_of,
    usable_Ry,
)
from .priors import extrinsic_result
from .student import Student
from .twins import TWINS, Settings, clip_of

EXACT = "sd", "ml"


def covariance_matrix(noise_cov: ArrayLike, L: int) -> Floats:
    given = checks.real_array("noise_cov", noise_cov).astype(np.float64)
    is_diagonal = given.shape in ((), (1,), (1, 1), (L,), (L, 1), (1, L))
    Rz = given.ravel() * np.eye(L) if is_diagonal else given
    if Rz.shape != (L, L) or not np.allclose(Rz, Rz.T, rtol=0, atol=1e-5 * np.abs(Rz).max()):
        raise ValueError(
            f"noise_cov must be a variance, {L} of them, or a symmetric {L} x {L} matrix"
        )
    return Rz


def _in_known_noise(
    method: str,
    Y: Floats,
    V: Floats,
    noise_cov: Reals,
    settings: Settings,
    prior: Floats | None = None,
) -> DecodeResult:
    """Run the method's twin on all blocks at once, or with a stack or a prior on each in turn.

    With a prior, `llr` holds unclipped extrinsic ratios.
    """
    L, K = V.shape[-2:]
    twin = TWINS[method]
    if V.ndim == 2 and noise_cov.ndim < 3 and prior is None:
        return twin(Y, V, covariance_matrix(noise_cov, L), settings)
    if not Y.shape[1]:
        return twin(Y, np.eye(L, K), np.eye(L), settings)
    results = []
    for m, own in enumerate(np.broadcast_to(V, (Y.shape[1], L, K))):
        noise = noise_cov[m].squeeze() if noise_cov.ndim == 3 else noise_cov
        try:
            checks.require_finite("noise_cov", np.atleast_2d(noise))
            block = Y[:, m : m + 1], own, covariance_matrix(noise, L)
            if prior is None:
                results.append(twin(*block, settings))
            else:
                results.append(extrinsic_result(method, *block, prior[:, m], settings))
        except ValueError as error:
            raise ValueError(f"block {m}: {error}") from None
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(result, name) for result in results], axis=-1)
        for name, value in vars(results[0]).items()
        if value is not None
    }
    return DecodeResult(**fields)


def _sizes_for_stack(
    method: str, Y: Floats, V: Floats, noises: Floats, found: DecodeResult, student: Student
) -> Floats:
    """Turn a filter's Gaussian ratios for a stack into the sizes of those under Student's t."""
    assert found.llr is not None
    bits = found.bits if method == "sic" else best_bits(Y, V, noises, search=True)
    loudness = student.floor + ((student.T @ (Y - signal_of(V, bits))) ** 2).sum(0)
    return np.asarray(student.exponent * np.log(1 + 2 * np.abs(found.llr) / loudness))


def _in_unknown_noise(
    method: str, Y: Floats, V: Floats, settings: Settings, prior: Floats | None
) -> DecodeResult:
    given_size = np.abs(V).max()
    Y, V = lifted(Y, V)
    sample = sample_of(Y, V)
    if sample.offset.any():
        Y = Y - sample.offset
    M = sample.Y.shape[1]
    uses_Ry = method in ("zf", "mmse") and V.ndim == 2 and M >= 512
    if uses_Ry and (Ry := usable_Ry(sample.Y)) is not None:
        fit = Fit(implied_by(Ry, V, M), sample.Y)
    else:
        fit = noise_rounds(sample.Y, sample.V, search=method in EXACT)
    student = None
    if settings.soft:
        searched = noise_rounds(sample.Y, sample.V, search=True)
        student = Student(V, searched.Rz, searched.residuals)
    noises = own_covariances(V, fit.Rz, fit.gain_variance)
    if student is None:
        found = _in_known_noise(method, Y, V, noises, settings, prior)
    elif method in EXACT:
        found = _in_known_noise(method, Y, V, noises, settings._replace(llr_clip=np.inf), prior)
        assert found.llr is not None
        residuals = Y - signal_of(V, found.bits)
        sizes = student.of_search(residuals, 2 * np.abs(found.llr), clip_of(method, settings))
        found = replace(found, llr=np.copysign(sizes, found.llr))
    elif V.ndim == 2:
        found = _in_known_noise(method, Y, V, noises, settings._replace(student=student))
    else:
        found = _in_known_noise(method, Y, V, noises, settings)
        sizes = _sizes_for_stack(method, Y, V, noises, found, student)
        found = replace(found, llr=found.bits * sizes)
    unit = given_size / np.abs(V).max() if given_size else 1.0
    return replace(found, noise_cov=fit.Rz * unit * unit)


def _checked_noise(noise_cov: ArrayLike, Y: Floats, V: Reals) -> Reals:
    noise = checks.real_array("noise_cov", noise_cov)
    if noise.ndim == 3:
        stacks.require_covariance_stack(noise.shape, V)
        stacks.require_same_blocks("Y", Y.shape, "noise_cov", noise.shape)
    return noise


@with_usual_errstate
def decode(
    Y: ArrayLike,
    V: ArrayLike,
    *,
    method: str = "sd",
    noise_cov: ArrayLike | None = None,
    ordering: Literal["none", "norm", "vblast"] | None = None,
    regularize: bool | None = None,
    radius: Literal["mmse", "sic"] | None = None,
    max_nodes: int | None = None,
    count_nodes: bool = False,
    soft: bool = False,
    tune: bool = False,
    prior: ArrayLike | None = None,
    llr_clip: float | None = None,
    workers: int | None = None,
) -> DecodeResult:
    """Do in plain NumPy what `ssfast.decode` does.

    Y is not scanned for NaN, so timings compare arithmetic alone.

    Parameters
    ----------
    method : {"sd", "sic", "mmse", "zf", "ml"}
        "ml" tries all 2^K points, for K up to 20. Soft output for "sd" comes from it too.
    Y, V, noise_cov, ordering, regularize, radius, max_nodes, count_nodes, soft, tune, prior
        As for `ssfast.decode`.
    llr_clip : float, optional
        As for `ssfast.decode`. By default it is 16 for "sd", and infinite for "ml".
    workers
        Accepted and ignored.

    Returns
    -------
    DecodeResult
        `bits` and `noise_cov`, and as asked for `exact`, `nodes` and `llr`.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> ssfast.reference.decode([[1.5, -0.1]], [[2.0]], method="ml", noise_cov=1).bits.tolist()
    [[1, -1]]
    """
    checks.one_of("method", method, TWINS)
    search = method == "sd"
    ordering = ordering or ("vblast" if search else "norm")
    settings = Settings(
        checks.one_of("ordering", ordering, ("none", "norm", "vblast")),
        search if regularize is None else regularize,
        checks.one_of("radius", radius or "sic", ("mmse", "sic")),
        max_nodes or 10_000_000,
        count_nodes,
        soft,
        tune,
        None if llr_clip is None else checks.real_number("llr_clip", llr_clip, 0, np.inf),
    )
    if prior is not None and method not in EXACT:
        raise ValueError(f'method {method!r} takes no prior; use "sd"')
    Y = checks.real_matrix("Y", Y).astype(np.float64, copy=False)
    V = np.asarray(stacks.checked_carriers(V), np.float64)
    noise = None if noise_cov is None else _checked_noise(noise_cov, Y, V)
    if V.ndim == 2:
        checks.require_matching_rows("Y", Y.shape, V)
    else:
        stacks.require_same_blocks("Y", Y.shape, "V", V.shape)
        stacks.require_finite_stack("V", V, range(len(V)))
    priors = None if prior is None else stacks.checked_whole_prior(prior, V.shape[-1], Y.shape[1])
    if noise is not None:
        found = replace(_in_known_noise(method, Y, V, noise, settings, priors), noise_cov=noise)
    elif not Y.shape[1]:
        found = _in_known_noise(method, Y, V, np.array(1.0), settings)
    else:
        found = _in_unknown_noise(method, Y, V, settings, priors)
    if priors is None or found.llr is None:
        return found
    clip = clip_of(method, settings)
    return replace(found, llr=priors + found.llr.clip(-clip, clip))
