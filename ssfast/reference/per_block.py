"""Carriers or noise for each block: a loop over the blocks."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, stacks
from ..core.checks import Floats, Reals
from ..core.results import DecodeResult
from .algebra import inverse_root, lifted
from .sphere_search import exhaustive
from .stack_noise import best_bits_of_each, estimate_for_stack, signal_of_each
from .student import Student


def _joined(results: list[DecodeResult]) -> DecodeResult:
    fields = {
        name: np.concatenate([getattr(result, name) for result in results], axis=-1)
        for name, value in vars(results[0]).items()
        if value is not None
    }
    return DecodeResult(**fields)


def _each(one_block: partial[DecodeResult], Y: Floats, V: Floats, noise_cov: Reals) -> DecodeResult:
    results = []
    for m, own in enumerate(V):
        noise = noise_cov[m].squeeze() if noise_cov.ndim == 3 else noise_cov
        try:
            checks.require_finite("noise_cov", np.atleast_2d(noise))
            results.append(one_block(Y[:, m : m + 1], own, noise_cov=noise))
        except ValueError as error:
            raise ValueError(f"block {m}: {error}") from None
    return _joined(results)


def _in_unknown_noise(one_block: partial[DecodeResult], Y: Floats, V: Floats) -> DecodeResult:
    Y, V = lifted(Y, V)
    Rz, residuals, offset = estimate_for_stack(Y, V)
    Y = Y - offset
    found = _each(one_block, Y, V, Rz)
    if found.llr is None:
        return found
    noise = Student(V, Rz, residuals)
    T = inverse_root(Rz)
    method = one_block.keywords["method"]
    if method in ("sd", "ml"):
        halves = [exhaustive(Y[:, m : m + 1], own, T, soft=True)[1] for m, own in enumerate(V)]
        gaps = 2 * np.abs(np.hstack(halves))  # type: ignore[arg-type]
        clip = 16.0 if method == "sd" else np.inf
        sizes = noise.of_search(Y - signal_of_each(V, found.bits), gaps, clip)
    else:
        judged_by = found.bits if method == "sic" else best_bits_of_each(Y, V, T)
        loudness = noise.floor + ((T @ (Y - signal_of_each(V, judged_by))) ** 2).sum(0)
        sizes = noise.exponent * np.log(1 + 2 * np.abs(found.llr) / loudness)
    return replace(found, llr=found.bits * sizes)


def decode_each(
    one_block: partial[DecodeResult], Y: Floats, V: Reals, noise_cov: ArrayLike | None
) -> DecodeResult:
    """`one_block` is `decode`, with its options."""
    L, K = V.shape[-2:]
    noise = None if noise_cov is None else checks.real_array("noise_cov", noise_cov)
    if noise is not None and noise.ndim == 3:
        stacks.require_covariance_stack(noise.shape, V)
        stacks.require_same_blocks("Y", Y.shape, "noise_cov", noise.shape)
    if V.ndim == 2:
        V = np.broadcast_to(V, (Y.shape[1], L, K))
    stacks.require_same_blocks("Y", Y.shape, "V", V.shape)
    if not len(V):
        return one_block(Y, np.eye(L, K), noise_cov=1)
    V = np.asarray(V, np.float64)
    stacks.require_finite_stack("V", V, range(len(V)))
    return _in_unknown_noise(one_block, Y, V) if noise is None else _each(one_block, Y, V, noise)
