"""Blocks whose cover is flat, and at the limit of its range, as a white page or a black frame is.

Clipping has taken half of their mark, which misleads any filter. But the samples that were not
clipped are a constant plus the mark, exactly, so they alone are fitted.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.checks import Flags, Floats, Reals
from ..core.llr import signs_of
from ..detection.methods import DEFAULT_MAX_NODES
from ..kernels.per_block.layout import packed
from .posterior import posterior_of

LEAST_VARIANCE = 1 / 12  # of rounding to a step
MOST_VARIANCE = 2.0  # in squared steps: a block that leaves more is not flat
VARIANCE_INFLATION = 4.0  # times the variance, since the channels' errors of rounding are alike
SPARE_SAMPLES = 8  # beyond one for each unknown, so that a close fit is no accident


class Channel(NamedTuple):
    samples: Reals  # M x N, in steps of an 8-bit picture
    unclipped: Flags  # M x N
    share: float  # how far the mark moves it


def flat_ratios(channels: Sequence[Channel], patterns: Floats) -> Floats:
    """Return the ratios of M blocks, as K x M. They are zero where a block is not flat.

    `patterns` holds each carrier's samples, as K x N or M x K x N.
    """
    M, K = len(channels[0].samples), patterns.shape[-2]
    G, c = np.zeros((M, K, K)), np.zeros((M, K))
    energies, freedom = np.zeros(M), np.zeros(M)
    for samples, unclipped, share in channels:
        counts = np.maximum(unclipped.sum(1, keepdims=True), 1)
        centred = (samples - (samples * unclipped).sum(1, keepdims=True) / counts) * unclipped
        seen = np.float32(share) * patterns * unclipped[:, None]
        sums = seen.sum(2)
        G += seen @ seen.swapaxes(1, 2) - sums[:, :, None] * (sums / counts)[:, None]
        c += np.einsum("mkn,mn->mk", seen, centred)
        energies += np.square(centred).sum(1)
        freedom = np.maximum(freedom, counts[:, 0] - 1)

    def ratios(variances: Floats) -> Floats:
        groups = packed(G / variances[:, None, None], c / variances[:, None])
        return posterior_of(groups, K, M, DEFAULT_MAX_NODES >> 10, np.zeros(2, np.int64)).llr

    b = signs_of(ratios(np.ones(M))).T.astype(np.float64)
    misses = energies - 2 * (c * b).sum(1) + np.einsum("mj,mjk,mk->m", b, G, b)
    variances = np.maximum(misses / (len(channels) * np.maximum(freedom, 1)), LEAST_VARIANCE)
    is_flat = (variances < MOST_VARIANCE) & (freedom >= K + SPARE_SAMPLES)
    return np.asarray(ratios(VARIANCE_INFLATION * variances) * is_flat)
