"""The noise estimate for a stack of carriers."""

from typing import NamedTuple

import numpy as np

from ..core.checks import Bits, Floats
from .algebra import inverse_root, sic, triangular_form
from .noise import covariance_of, gains_of, sampled_blocks
from .sphere_search import exhaustive


class StackEstimate(NamedTuple):
    Rz: Floats
    residuals: Floats
    offset: Floats  # L x 1


def best_bits_of_each(Y: Floats, V: Floats, T: Floats) -> Bits:
    def best(y: Floats, own: Floats) -> Bits:
        if own.shape[1] <= 16:
            return exhaustive(y, own, T, soft=False)[0]
        return sic(y, *triangular_form(own, T, "norm", regularize=True))[0]

    return np.hstack([best(Y[:, m : m + 1], own) for m, own in enumerate(V)])


def signal_of_each(V: Floats, B: Bits) -> Floats:
    return np.asarray((V @ B.T[:, :, None])[:, :, 0].T)


def estimate_for_stack(Y: Floats, V: Floats) -> StackEstimate:
    M, L, K = V.shape
    blocks = sampled_blocks(M, min(2**14, 2**23 // (L * K)))
    Y = Y[:, blocks]
    V = V[blocks]
    M = len(blocks)
    lengths = (V**2).sum(1).mean(0)
    floor = 1e-10 * (lengths.min() or lengths.max() or 1.0) / L + 1e-28 * (Y**2).mean(1)
    explained = np.abs(V).sum(2).mean(0) + Y.std(1) * max(6 / M**0.5, 1000 / M**2)
    has_offset = M > 1 and (np.abs(Y.mean(1)) > explained).any()
    offset = Y.mean(1, keepdims=True) * has_offset
    Rz = Ry = covariance_of(Y - offset, floor)
    for _ in range(3):
        signal = signal_of_each(V, best_bits_of_each(Y - offset, V, inverse_root(Rz)))
        gains = gains_of(Y - offset, signal, Ry)
        low, high = (gains < 0.25).sum(), (gains > 1.75).sum()
        if low - high > max(2 * (low + high) ** 0.5, 0.02 * M):
            signal = signal * (gains > 0.4)
        offset = (Y - signal).mean(1, keepdims=True) * has_offset
        Z = Y - offset - signal
        Rz = covariance_of(Z, floor)
    return StackEstimate(Rz, Z, offset)
