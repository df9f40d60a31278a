"""Sums over the blocks, of Y, of the bits, and of the residuals Y - V B."""

from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Floats, Reals
from ...core.stacks import is_stack, signal_of
from ...kernels.algebra.moments import add_moments, add_residuals, block_energies
from ...kernels.noise import FLOOR
from ..plan import NO_MATRIX

NO_BITS = np.empty((0, 0), np.int8)


class Sums(NamedTuple):
    products: Floats  # L x L: of z z'
    values: Floats  # L: of z


def _between_polls(M: int, size: int) -> list[slice]:
    """Cut M blocks into pieces so small that a kernel is back in Python in time for Ctrl-C."""
    step = max(256, (1 << 31) // size**2)
    return [slice(start, start + step) for start in range(0, M, step)]


def _for_kernels(Y: Floats, B: Bits, V: Reals) -> tuple[Floats, Bits, Floats]:
    """Put the blocks in the form that the kernels take.

    The kernels subtract the signal of one V. That of a stack is subtracted here.
    """
    if is_stack(V):
        return np.subtract(Y, signal_of(V, B), order="C"), NO_BITS, NO_MATRIX
    return Y.astype(np.float64, copy=False), B, np.ascontiguousarray(V)


def second_moments(Y: Floats, B: Bits, weights: Floats | None = None) -> Floats:
    """Return the weighted mean of s s', for s = [y; b]."""
    M = Y.shape[1]
    size = len(Y) + len(B)
    moments = np.zeros((size, size))
    weights = np.ones(M) if weights is None else weights
    for blocks in _between_polls(M, size):
        add_moments(Y[:, blocks], B[:, blocks], weights[blocks], moments)
    return moments / M


def energies(Y: Floats, B: Bits, V: Reals, whitener: Floats) -> Floats:
    """Return |T (y - V b)|^2 for each block."""
    result = np.empty(Y.shape[1])
    block_energies(*_for_kernels(Y, B, V), whitener, result)
    return result


def residual_sums(Y: Floats, B: Bits = NO_BITS, V: Reals = NO_MATRIX) -> Sums:
    """Sum z z' and z over the blocks, for z = y - V b. With no bits, z is y."""
    L, M = Y.shape
    Y, B, V = _for_kernels(Y, B, V)
    sums = Sums(np.zeros((L, L)), np.zeros(L))
    for blocks in _between_polls(M, L):
        add_residuals(Y[:, blocks], B[:, blocks], V, *sums)
    return sums


def floor_for(power: Floats) -> Floats:
    """Return the least variance that each row is given, from the rows' mean squares."""
    return FLOOR * (power + 1e-6 / len(power) * power.sum())
