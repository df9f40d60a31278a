"""Two-valued streams that belong to the cover: stripes, halftones, printed codes, musical notes.

The limits were set on `false-finds`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...checks import Bits, Floats
from ..fit.student import StudentFit
from ..preparation import pixels_of
from .extent import band_of, occupied_rows
from .patterns import is_text_like, pattern_count

DOT_AREA, DOT_SHARE = 0.1, 0.7  # a dot has this much of its energy in so few of the pixels
SPARSE_STEPS = 0.6  # mean over root mean square of the steps between pixels; Gaussian ones have 0.8
LOUDEST = 10 ** (39 / 10)  # a carrier's energy; the paper's reach 38 dB
UNEQUAL = 1.1  # the ratio of two carriers' energies
LOW_ROWS, LOW_SHARE = 0.23, 0.4  # edges have this much of their energy in the first of the rows
SLOPE_ROWS = 2  # the first, which hold a block's slope across and down
SOME_SLOPE, ONLY_SLOPE = 0.3, 0.8  # their share of the energy, in real unmarked files that misled
BIASED = 3.0  # standard errors of a row's mean
BAND_TAIL = 0.015  # of the carriers' energy, at each end of their band
FILLED, SPREAD = 0.6, 0.35  # shares of a band's rows; the second is for bits like those of text
IN_BAND = 0.5  # of the energy; the lines of a drawing put most of theirs in scattered rows
NARROWEST = 3.5  # rows
PEAKED = 0.15  # a carrier's participation ratio over its rows; a Gaussian one has a third
TONE_SNR = 30.0  # a lone sinusoid that is cut in two has 4.3
PREDICTABLE = 0.35  # the rows' mean correlation with themselves, at the best lag
SHORT_PERIOD, PERIODIC = 40, 0.65  # blocks, and the correlation from which rows repeat
SPARE_PATTERNS = 3  # beyond K; a tile of n blocks takes about n rows
STRETCH, TONAL = 64, 0.25  # blocks, and the share of their power at one frequency


def _is_drawn(V: Floats) -> bool:
    """Whether most carriers are dots or edges."""
    pixels = pixels_of(V)
    blocks = pixels.T.reshape(V.shape[1], math.isqrt(len(pixels)), -1)
    steps = np.hstack([np.diff(blocks, axis=axis).reshape(len(blocks), -1) for axis in (1, 2)])
    dots = np.sort(pixels**2, axis=0)[-int(DOT_AREA * len(pixels)) :].sum(0) > DOT_SHARE * (
        V * V
    ).sum(0)
    edges = np.abs(steps).mean(1) < SPARSE_STEPS * np.sqrt((steps**2).mean(1))
    return bool((dots | edges).mean() > 0.5)


def fills_a_band(V: Floats, share: float = FILLED) -> bool:
    energies, K = (V * V).sum(1), V.shape[1]
    first, last = np.searchsorted(np.cumsum(energies) / energies.sum(), [BAND_TAIL, 1 - BAND_TAIL])
    # The participation ratio, scaled so that Gaussian carriers give the number of their rows.
    filled = energies.sum() ** 2 / (energies @ energies) * (1 + 2 / K)
    return bool(filled > max(share * (last - first + 1), NARROWEST))


def is_peaked(V: Floats) -> bool:
    """Whether most carriers lie in a few of many rows, as the tones of a modem or a keypad do."""
    return bool(np.median((V**2).sum(0) ** 2 / (V**4).sum(0)) < PEAKED * len(V))


def _is_one_tone(V: Floats, fit: StudentFit) -> bool:
    """A sinusoid lingers at its extremes, so it is faintly two-valued, in a few rows of many."""
    rows = np.count_nonzero((V * V).sum(1) > BAND_TAIL * (V * V).sum())
    return bool(rows < min(NARROWEST, len(V) / 10) and fit.snr().max() < TONE_SNR)


def self_correlation(B: Bits, places: NDArray[np.intp]) -> Floats:
    """[n - 1]: the rows' mean correlation with themselves n blocks later; 0 for too few pairs."""
    series = np.zeros((len(B) + 1, places[-1] - places[0] + 1))
    series[:-1, places - places[0]] = (B - B.mean(1, keepdims=True)) / B.std(1, keepdims=True)
    series[-1, places - places[0]] = 1.0  # which counts the pairs at each lag
    size = 2 << series.shape[1].bit_length()
    lagged = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[:, 1 : series.shape[1]]
    enough = lagged[-1] > max(100, len(places) / 4)
    return np.where(enough, np.abs(lagged[:-1]).mean(0) / np.maximum(lagged[-1], 1), 0.0)


def is_tonal(B: Bits) -> bool:
    """Whether short stretches of the rows are mostly one frequency, as the notes of music are."""
    stretches = B[:, : B.shape[1] // STRETCH * STRETCH].reshape(len(B), -1, STRETCH)
    power = np.abs(np.fft.rfft(stretches - B.mean(1)[:, None, None])) ** 2
    return bool(power.size and np.median(power.max(-1) / (power.sum(-1) + 1e-300)) > TONAL)


def is_written_text(V: Floats, B: Bits, places: NDArray[np.intp]) -> bool:
    """Bytes that do not just repeat, on spread carriers. That outweighs every sign of the cover."""
    if not (is_text_like(B, places) and fills_a_band(V, SPREAD)):
        return False
    return bool(self_correlation(B, places).max(initial=0) < PERIODIC)


def is_picture_content(V: Floats, B: Bits, *, complete: bool) -> bool:
    """Whether these carriers of a picture are its own shapes. `complete` is as in `is_cover`."""
    if (complete or V.shape[1] > 2) and _is_drawn(V):
        return True
    lengths, energies = (V * V).sum(0), (V * V).sum(1)
    loud_and_unequal = lengths.max() > max(LOUDEST, UNEQUAL * lengths.min())
    is_low = energies[: int(LOW_ROWS * len(V))].sum() > LOW_SHARE * energies.sum()
    # Shapes can fill a band by chance, but they seldom come as often as their negatives.
    is_biased = np.abs(B.mean(1)).max() > BIASED / math.sqrt(B.shape[1])
    slope_share = energies[:SLOPE_ROWS].sum() / energies.sum()
    is_shading = slope_share > (SOME_SLOPE if is_biased else ONLY_SLOPE)
    fills = fills_a_band(V, FILLED if is_biased else SPREAD)
    is_shape = is_low and ((len(B) <= 2 and is_biased) or not fills)
    return bool(complete and (loud_and_unequal or is_shading or is_shape))


def is_cover(
    V: Floats, fit: StudentFit, places: NDArray[np.intp], *, complete: bool, is_picture: bool
) -> bool:
    """V has all the rows of Y. `places` numbers the blocks of the fit.

    Until the carriers are `complete`, only what more of them could not change counts.
    """
    if complete and _is_one_tone(V, fit):
        return True
    correlation = self_correlation(fit.bits, places)
    if correlation.max(initial=0) < PREDICTABLE:
        # Text on 4 carriers alternates like a tone, and a picture holds no notes.
        return not is_picture and is_tonal(fit.bits)
    # Text and held bits are predictable too, but they lie on carriers that are spread.
    if not fills_a_band(V, FILLED if correlation.max() > PERIODIC else SPREAD):
        return True
    if complete and (V[band_of(occupied_rows(fit))] ** 2).sum() < IN_BAND * (V * V).sum():
        return True
    # A tiled texture repeats after a few blocks and for ever. So can a payload, in more ways.
    near, far = correlation[:SHORT_PERIOD].max(), correlation[2 * SHORT_PERIOD :].max(initial=0)
    varied = fit.K > 1 and pattern_count(fit) > fit.K + SPARE_PATTERNS
    return bool(complete and min(near, far) > PERIODIC and not varied)
