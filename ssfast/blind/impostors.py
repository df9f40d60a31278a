"""Two-valued streams that belong to the cover: flat patches, stripes, halftones, printed codes."""

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats
from .patterns import is_overgrown, pattern_count
from .pictures import pixels_of
from .robust import Robust

PREDICTABLE = 0.35
STRETCH = 64  # blocks
LOUDEST = 10 ** (39 / 10)  # the paper's carriers reach 38 dB


def _switches_on_and_off(V: Floats, offset: Floats, B: Bits) -> bool:
    """Whether many blocks sit at the origin. A mark moves every block that it is in."""
    sizes = np.linalg.norm(V @ B + offset[:, None], axis=0)
    return bool((sizes < 0.3 * np.linalg.norm(V, axis=0).max()).mean() > 0.1)


def _is_not_spread(V: Floats) -> bool:
    """Whether the carriers are dots, edges or bars, or single coefficients as JPEG leaves them."""
    pixels = pixels_of(V)
    blocks = pixels.T.reshape(-1, 8, 8)
    down, across = (np.diff(blocks, axis=axis).reshape(len(blocks), -1) for axis in (1, 2))
    steps, energies = np.hstack([down, across]), (V * V).sum(0) + 1e-300
    step_energies = (steps**2).sum(1) + 1e-300
    signs_of_drawing = (
        np.sort(pixels**2, axis=0)[-6:].sum(0) / energies > 0.7,
        np.abs(steps).sum(1) / np.sqrt(steps.shape[1] * step_energies) < 0.6,  # Gaussian: 0.8
        np.abs((across**2).sum(1) / step_energies - 0.5) > 0.48,
        (V * V).max(0) / energies > 0.8,
    )
    return bool(np.any(signs_of_drawing, axis=0).mean() > 0.5)


def _predictability(B: Bits, places: NDArray[np.intp]) -> float:
    """The rows' largest mean correlation with themselves, some number of blocks later."""
    series = np.zeros((len(B) + 1, places[-1] - places[0] + 1))
    series[:-1, places - places[0]] = (B - B.mean(1, keepdims=True)) / B.std(1, keepdims=True)
    series[-1, places - places[0]] = 1.0  # which counts the pairs at each lag
    size = 2 << series.shape[1].bit_length()
    lagged = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[:, 1 : series.shape[1]]
    enough = lagged[-1] > max(100, len(places) / 4)
    return float(np.abs(lagged[:-1, enough] / lagged[-1, enough]).mean(0).max(initial=0))


def _hums(B: Bits) -> bool:
    """Whether short stretches of the rows are mostly one frequency, as the notes of music are."""
    stretches = B[:, : B.shape[1] // STRETCH * STRETCH].reshape(len(B), -1, STRETCH)
    power = np.abs(np.fft.rfft(stretches - B.mean(1)[:, None, None])) ** 2
    return bool(power.size and np.median(power.max(-1) / (power.sum(-1) + 1e-300)) > 0.25)


def _fills_a_band(V: Floats) -> bool:
    energies, K = (V * V).sum(1), V.shape[1]
    first, last = np.searchsorted(np.cumsum(energies) / energies.sum(), [0.015, 0.985])
    filled = energies.sum() ** 2 / (energies @ energies) * (1 + 2 / K)  # Gaussian: all the rows
    return bool(filled > max(0.6 * (last - first + 1), 3.5))


def is_picture_content(V: Floats, *, complete: bool) -> bool:
    """Whether these carriers of a picture are its own shapes. `complete` is as in `is_cover`."""
    if (complete or V.shape[1] > 2) and _is_not_spread(V):
        return True
    lengths, energies = (V * V).sum(0), (V * V).sum(1)
    if ((V * V).max(0) > 0.9 * lengths).all():  # a coefficient that JPEG has left two-valued
        return True
    loud_and_unequal = lengths.max() > max(LOUDEST, 1.1 * lengths.min())
    fades_as_edges_do = energies[:14].sum() > 0.4 * energies.sum() and not _fills_a_band(V)
    return bool(complete and (loud_and_unequal or fades_as_edges_do))


def is_cover(
    V: Floats, offset: Floats, model: Robust, places: NDArray[np.intp], *, complete: bool
) -> bool:
    """V and `offset` have all the rows of Y. `places` numbers the blocks of the model's bits.

    Until the carriers are `complete`, only what more of them could not change counts.
    """
    B, K = model.bits, len(model.bits)
    if is_overgrown(model) or (complete and _switches_on_and_off(V, offset, B)):
        return True
    if _predictability(B, places) < PREDICTABLE:
        return _hums(B)
    # A repeated payload is as regular as stripes are, but richer, and on dense carriers.
    rich = K > 1 and pattern_count(B, model.weights) > 1.3 * K + 2
    return not (_fills_a_band(V) and (rich or not complete))
