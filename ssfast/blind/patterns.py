"""What the columns of B say about its rows: how varied they are, and which are only rounding."""

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats
from .robust import Robust

MOST_TANGLED = 12  # the most rows that can be told apart when they are far from independent
FAINT, NEGLIGIBLE = 0.35, 0.02  # of a typical carrier's energy


def pattern_numbers(B: Bits) -> NDArray[np.intp]:
    """For each block, which of the distinct columns it has."""
    codes = (1 << np.arange(min(len(B), 62))) @ (B[:62] > 0)
    return np.asarray(np.unique(codes, return_inverse=True)[1])


def pattern_count(B: Bits, weights: Floats) -> float:
    """The number of equally likely columns that would have the same entropy."""
    shares = np.bincount(pattern_numbers(B), weights) / weights.sum()
    return float(np.exp(-shares @ np.log(shares + 1e-300)))


def are_independent(model: Robust) -> bool:
    """Whether its rows look like fair, independent bits, as far as this many blocks can show."""
    K, M = model.bits.shape
    varied = pattern_count(model.bits, model.weights) > min(0.8 * 2**K, M / 16)
    return bool(varied and model.novelty().min() > 0.9 - 3 * K / M)


def is_overgrown(model: Robust) -> bool:
    """Whether there are so many rows for so few distinct columns that they could fit anything."""
    K = len(model.bits)
    return K > MOST_TANGLED and pattern_count(model.bits, model.weights) < min(
        16 * K, model.bits.shape[1] / 8
    )


def rounding_rows(model: Robust, faintest: float) -> NDArray[np.bool_]:
    """Negligible rows, and faint ones that the strong ones predict.

    In a smooth cover, the error of rounding to 8 bits is a function of the true bits.
    """
    B, weights, energies = model.bits, model.weights, (model.carriers() ** 2).sum(0)
    typical = energies @ energies / (energies.sum() + 1e-300)
    faint, negligible = energies < FAINT * typical, energies < max(NEGLIGIBLE * typical, faintest)
    if faintest and len(B):  # a picture: a lone coefficient that is seldom set is the cover's JPEG
        negligible |= ((model.carriers() ** 2).max(0) > 0.85 * energies) & (model.novelty() < 0.7)
    if not faint.any():
        return np.asarray(negligible)
    numbers, own = pattern_numbers(B[~faint]), weights @ weights
    pairs = (np.bincount(numbers, weights) ** 2).sum() - own
    for k in np.flatnonzero(faint):
        # How often two blocks with the same strong bits agree in this one, beyond chance.
        agreement = ((np.bincount(numbers, weights * B[k]) ** 2).sum() - own) / (pairs + 1e-300)
        chance = np.average(B[k], weights=weights) ** 2
        faint[k] = agreement - chance > 0.1 * (1 - chance)
    return np.asarray(faint | negligible)
