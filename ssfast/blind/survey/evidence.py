"""How much likelier a picture's carriers are to be an embedder's than to be its own shapes.

Each row of V is taken as Gaussian, and the two sides differ in their priors for its variance. An
embedder gives some rows one variance, and the others next to none. A picture's own shapes have a
falling spectrum, or are sparse in the DCT, in Haar's basis or in the pixels. Each side takes the
best of its priors, from a grid of variances.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...core.checks import Floats
from ..fit.student import StudentFit
from ..preparation import pixels_of

# Set on the tuning covers and unmarked files of the `scan-claims` and `real-unmarked` benchmarks.
OCTAVES = np.arange(16.0)  # the grid: a variance is the loudest row's, halved so many times
NARROW, BROAD = 0.5, 1.7  # in octaves: the spread of like rows, and of those that only leak or fall
MARK_OCTAVES = 4  # within which a mark's variance lies, below its loudest row
LEAST_CONTRAST = 3  # octaves, between a mark's rows and the others
STRAY = 0.02  # the share of the rows that may have any variance, as JPEG and clipping leave some
MOST_SAMPLES = 4  # that a row counts for, since a fit's carriers are far from independent
OCCUPIED_SHARES = np.array([0.5, 0.2, 0.06])  # of the rows, where they lie anywhere
SCATTERED_COST = 6.0  # nats: few embedders scatter their rows
SLOPES = np.array([1.0, 1.5, 2.0, 3.0, 4.0, 6.0])  # of a falling spectrum, on logarithmic axes
KNEES = np.array([1.0, 2.0, 4.0, 8.0])  # the row at which it starts to fall
UNEVEN_COST = 10.0  # nats, at an unevenness of 1 or more: most embedders give carriers one length
LEAST_NOVELTY = 0.02


class _Rows(NamedTuple):
    mean_squares: Floats  # of carriers that are scaled to unit length
    noise: Floats  # the share of that which the error of the fit explains
    samples: int

    def likelihoods(self) -> tuple[Floats, float]:
        """Return the likelihoods as rows x OCTAVES, scaled so that none underflows, and the
        logarithm of that scale.
        """
        variances = self.noise[:, None] + self.mean_squares.max() * 0.5**OCTAVES
        logs = -self.samples / 2 * (np.log(variances) + self.mean_squares[:, None] / variances)
        peaks = logs.max(1, keepdims=True)
        return np.exp(logs - peaks) + 1e-30, float(peaks.sum())


def _prior_around(centres: Floats, spread: float) -> Floats:
    """Return a prior over OCTAVES around each centre, along a new last axis."""
    weights = np.exp(-0.5 * ((OCTAVES - centres[..., None]) / spread) ** 2)
    return np.asarray(weights / weights.sum(-1, keepdims=True))


def _as_a_mark(rows: _Rows) -> float:
    table, scale = rows.likelihoods()
    stray = STRAY * table.mean(1)
    narrow, broad = (
        (1 - STRAY) * _prior_around(OCTAVES, spread) @ table.T + stray for spread in (NARROW, BROAD)
    )
    best = -np.inf
    for level in range(MARK_OCTAVES):
        inside = narrow[level]
        outside = np.vstack([narrow[level + LEAST_CONTRAST :], broad[level + 2 * LEAST_CONTRAST :]])
        totals = np.pad(np.log(inside / outside).cumsum(1), ((0, 0), (1, 0)))
        band_gains = (totals - np.minimum.accumulate(totals, axis=1)).max(1)
        in_a_band = np.log(outside).sum(1) + band_gains - math.log(len(table) ** 2 / 2)
        shares = OCCUPIED_SHARES[:, None, None]
        scattered = np.log(shares * inside + (1 - shares) * outside).sum(-1) - SCATTERED_COST
        best = max(best, in_a_band.max(), scattered.max())
    return best + scale


def _as_sparse(rows: _Rows) -> float:
    table, scale = rows.likelihoods()
    empty = _prior_around(OCTAVES, NARROW) @ table.T
    any_louder = table.cumsum(1).T / (OCTAVES[:, None] + 1)
    shares = OCCUPIED_SHARES[:, None, None]
    totals = np.log(shares * any_louder + (1 - shares) * empty).sum(-1)
    return float(totals[:, MARK_OCTAVES + 1 :].max() + scale)


@functools.cache
def _falling_priors(L: int) -> Floats:
    """Return the priors of spectra that fall, as priors x L x OCTAVES."""
    past_knee = np.log2(np.maximum(np.arange(1, L + 1) / KNEES[:, None], 1))
    centres = 1 + np.multiply.outer(SLOPES, past_knee).reshape(-1, L)
    floored = np.minimum(centres, OCTAVES[2 * LEAST_CONTRAST :: 2, None, None])
    return _prior_around(floored.reshape(-1, L), BROAD)


def _as_falling(rows: _Rows) -> float:
    table, scale = rows.likelihoods()
    likelihoods = np.einsum("plo,lo->pl", _falling_priors(len(table)), table)
    return float(np.log(likelihoods).sum(1).max() + scale)


def _haar_basis(side: int) -> Floats:
    if side == 1:
        return np.ones((1, 1))
    coarse = np.kron(_haar_basis(side // 2), [1, 1])
    fine = np.kron(np.eye(side // 2), [1, -1])
    return np.vstack([coarse, fine]) / math.sqrt(2)


def carrier_evidence(fit: StudentFit) -> float:
    """Return the log-likelihood ratio, in nats.

    The fit has all the AC coefficients of the blocks.
    """
    K, M = fit.bits.shape
    energies = fit.carrier_energies()
    V = fit.V / np.sqrt(energies)
    noise = fit.variances * np.mean(1 / (np.maximum(fit.novelty(), LEAST_NOVELTY) * energies)) / M
    spectrum = _Rows((V * V).mean(1), noise, min(K, MOST_SAMPLES))

    pixels = pixels_of(V)
    haar = _haar_basis(math.isqrt(len(pixels)))
    as_cover = [_as_falling(spectrum), _as_sparse(spectrum)]
    for values in np.kron(haar, haar) @ pixels, pixels - np.median(pixels, axis=0):
        mean_squares = np.sort((values * values).mean(1))[-len(V) :]  # less the block's constant
        even_noise = np.full(len(V), np.median(noise))
        as_cover.append(_as_sparse(_Rows(mean_squares, even_noise, spectrum.samples)))
    unequal_lengths = UNEVEN_COST * min(fit.unevenness(), 1.0)
    return _as_a_mark(spectrum) - max(as_cover) - unequal_lengths
