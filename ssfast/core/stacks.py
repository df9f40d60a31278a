"""Checks on stacks: arrays whose first axis is the blocks, as V of M x L x K.

A stack may be huge or lazy, so its values are checked only as they are read.
"""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .checks import (
    MAX_K,
    MAX_L,
    MAX_MAGNITUDE,
    Floats,
    Reals,
    carrier_matrix,
    is_plain_matrix,
    real_array,
    require_finite,
)

DaskArray: TypeAlias = Any  # Dask is optional, so its class cannot be named


def is_lazy(array: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(array, module.Array)


def is_stack(array: object) -> bool:
    """Say whether these checked carriers or covariances have a matrix for each block."""
    return getattr(array, "ndim", 0) == 3


def carriers_of(V: Reals, blocks: Reals | slice) -> Reals:
    """Return the carriers of these blocks, which for one V is V itself."""
    return V[blocks] if is_stack(V) else V


def array_or_stack(name: str, value: object) -> Reals:
    """Do as `real_array` does, but leave a Dask stack lazy."""
    lazy: DaskArray = value
    if not (is_lazy(value) and lazy.ndim == 3):
        return real_array(name, value)
    real_array(name, np.empty(0, lazy.dtype))
    if np.isnan(lazy.shape).any():
        raise ValueError(f"{name} must have known chunk sizes, but its shape is {lazy.shape}")
    return lazy  # type: ignore[no-any-return]


def checked_carriers(value: object) -> Reals:
    """Return a float64 copy of L x K carriers, or a stack of M x L x K as it is."""
    if is_plain_matrix(value):
        return carrier_matrix(value)
    V = array_or_stack("V", value)
    if V.ndim < 3:
        return carrier_matrix(V)
    if V.ndim > 3 or not (1 <= V.shape[1] <= MAX_L and 1 <= V.shape[2] <= MAX_K):
        raise ValueError(
            f"V is {shape_text(V.shape)}, but it must be L x K or M x L x K, "
            f"for L from 1 to {MAX_L} and K from 1 to {MAX_K}; if its blocks are last, "
            "pass np.moveaxis(V, 2, 0)"
        )
    return V


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def require_covariance_stack(shape: tuple[int, ...], V: Reals) -> None:
    L = V.shape[-2]
    if shape[1:] not in ((L, L), (1, 1)):
        raise ValueError(
            f"noise_cov is {shape_text(shape)}, but one for each block must be "
            f"M x {L} x {L} or M x 1 x 1"
        )
    if V.ndim == 3 and len(V) != shape[0]:
        raise ValueError(
            f"V has {len(V)} blocks and noise_cov has {shape[0]}, "
            f"so one of them lacks block {min(len(V), shape[0])}"
        )


def require_same_blocks(
    name: str, shape: tuple[int, ...], stack_name: str, stack_shape: tuple[int, ...]
) -> None:
    """Refuse an L x M matrix and a stack that differ in their number of blocks."""
    L, M = shape
    rows_fit = stack_shape[1] == L or (stack_name != "V" and stack_shape[1] == 1)
    if stack_shape[0] == M and rows_fit:
        return
    message = (
        f"{name} is {L} x {M} and {stack_name} is {shape_text(stack_shape)}, "
        f"but {stack_name} needs a matrix of {L} rows for each of the {M} blocks"
    )
    if stack_shape[:2] == (L, M):
        message += f"; {name} looks transposed (it should have one column for each block)"
    elif stack_shape[::2] == (L, M):
        message += f"; its blocks look last, so pass np.moveaxis({stack_name}, 2, 0)"
    elif rows_fit:
        message += f", so one of them lacks block {min(M, stack_shape[0])}"
    raise ValueError(message)


def require_finite_stack(name: str, stack: Floats, numbers: Sequence[int] | Reals) -> None:
    """Refuse a stack with an unusable value, and name its block.

    `numbers` gives each block's number in the caller's stack.
    """
    usable = np.abs(stack) < np.float64(MAX_MAGNITUDE)
    if not usable.all():
        first = int(usable.all((1, 2)).argmin())
        require_finite(f"block {numbers[first]} of {name}", stack[first])


def signal_of(V: Reals, bits: Reals) -> Floats:
    """Return the L x M signal V B, for one V or a stack."""
    if V.ndim == 2:
        return np.asarray(V @ bits)
    return np.asarray(np.einsum("mlk,mk->lm", V, np.ascontiguousarray(bits.T, np.float64)))


def checked_prior(value: object, K: int, M: int) -> Reals:
    """Return a prior as K x M, or as K x 1 for all blocks. A Dask array stays lazy."""
    lazy: DaskArray = value
    prior = lazy if is_lazy(value) and lazy.ndim == 2 else real_array("prior", value)
    real_array("prior", np.empty(0, prior.dtype))
    if prior.dtype.kind == "b":
        raise ValueError("prior must hold log-likelihood ratios, not True and False")
    if prior.shape not in ((K,), (K, 1), (K, M)):
        hint = "; it looks transposed" if prior.shape in ((M, K), (1, K)) else ""
        raise ValueError(
            f"prior is {shape_text(prior.shape) or 'one number'}, but it must have {K} ratios, "
            f"or {K} x {M} for {M} blocks{hint}"
        )
    return prior[:, None] if prior.ndim == 1 else prior


def require_usable_prior(prior: Reals, numbers: Sequence[int] | Reals) -> None:
    """Refuse a NaN. `numbers` gives each column's number in the caller's array."""
    if np.isnan(prior).any():
        column, row = np.argwhere(np.isnan(prior.T))[0]
        block = f", column {numbers[column]}" if len(numbers) == prior.shape[1] else ""
        raise ValueError(f"prior has NaN at row {row}{block} (counting from 0)")


def checked_whole_prior(value: object, K: int, M: int) -> Floats:
    """Return a checked prior as a K x M array of float64, which may be a read-only view."""
    prior = np.asarray(checked_prior(value, K, M), np.float64)
    require_usable_prior(prior, range(M))
    return np.broadcast_to(prior, (K, M))
