"""Two-valued streams that belong to the cover: stripes, halftones, printed codes, musical notes.

The limits were set on `false-finds`, and on the tuning files of `real-unmarked`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Floats
from ..fit.student import StudentFit
from .evidence import carrier_evidence
from .patterns import is_text_like, pattern_count

# In nats, for a picture.
ENOUGH_EVIDENCE, ENOUGH_IN_LARGE_BLOCKS = 11.0, 22.0  # the unmarked tuning files reach 7 and 19
USUAL_ROWS = 64
LEAST_EVIDENCE = -10.0  # from which more carriers and blocks will not make a mark
TEXT_EVIDENCE = 15.0
FAIR_BLOCK_EVIDENCE, MOST_FAIR_EVIDENCE = 0.01, 25.0  # for each block of fair bits, and in all

CHANCE = 3.5  # standard errors of a row's mean, or of its correlation with the next block
UNCORRELATED = 0.16  # the most that fair bits in a whole picture have, at their best lag
PREDICTABLE = 0.35  # the same correlation, from which the bits may be a pattern's
SHORT_PERIOD, PERIODIC = 40, 0.65  # blocks, and the correlation from which rows repeat
SPARE_PATTERNS = 3  # beyond K; a tile of n blocks takes about n rows
FEWEST_PAIRS = 100  # of blocks, for a correlation

BAND_TAIL = 0.015  # of the carriers' energy, at each end of their band
FILLED, SPREAD = 0.6, 0.35  # shares of a band's rows; the second is for bits like those of text
NARROWEST = 3.5  # rows
PEAKED = 0.15  # a carrier's participation ratio over its rows; a Gaussian one has a third
TONE_SNR = 30.0  # a lone sinusoid that is cut in two has 4.3
STRETCH, TONAL = 64, 0.25  # blocks, and the share of their power at one frequency


def fills_a_band(V: Floats, share: float = FILLED) -> bool:
    energies = (V * V).sum(1)
    K = V.shape[1]
    first, last = np.searchsorted(np.cumsum(energies) / energies.sum(), [BAND_TAIL, 1 - BAND_TAIL])
    # The participation ratio, scaled so that Gaussian carriers give the number of their rows.
    filled = energies.sum() ** 2 / (energies @ energies) * (1 + 2 / K)
    return bool(filled > max(share * (last - first + 1), NARROWEST))


def is_peaked(V: Floats) -> bool:
    """Say whether most carriers lie in a few of many rows, as the tones of a modem or a
    keypad do.
    """
    return bool(np.median((V**2).sum(0) ** 2 / (V**4).sum(0)) < PEAKED * len(V))


def _is_one_tone(V: Floats, fit: StudentFit) -> bool:
    """Say whether the fit is a single tone.

    A sinusoid lingers at its extremes, so it is faintly two-valued, in a few rows of many.
    """
    rows = np.count_nonzero((V * V).sum(1) > BAND_TAIL * (V * V).sum())
    return bool(rows < min(NARROWEST, len(V) / 10) and fit.snr().max() < TONE_SNR)


def self_correlation(B: Bits, places: NDArray[np.intp]) -> Floats:
    """Return at [n - 1] the rows' mean correlation with themselves n blocks later, or 0 for too few
    pairs.
    """
    series = np.zeros((len(B) + 1, places[-1] - places[0] + 1))
    series[:-1, places - places[0]] = (B - B.mean(1, keepdims=True)) / B.std(1, keepdims=True)
    series[-1, places - places[0]] = 1.0  # which counts the pairs at each lag
    size = 2 << series.shape[1].bit_length()
    lagged = np.fft.irfft(np.abs(np.fft.rfft(series, size)) ** 2)[:, 1 : series.shape[1]]
    enough = lagged[-1] > max(FEWEST_PAIRS, len(places) / 4)
    return np.where(enough, np.abs(lagged[:-1]).mean(0) / np.maximum(lagged[-1], 1), 0.0)


def is_tonal(B: Bits) -> bool:
    """Say whether short stretches of the rows are mostly one frequency, as the notes of
    music are.
    """
    stretches = B[:, : B.shape[1] // STRETCH * STRETCH].reshape(len(B), -1, STRETCH)
    power = np.abs(np.fft.rfft(stretches - B.mean(1)[:, None, None])) ** 2
    return bool(power.size and np.median(power.max(-1) / (power.sum(-1) + 1e-300)) > TONAL)


def _is_tiled(fit: StudentFit, correlation: Floats) -> bool:
    """Say whether the bits are those of a tiled texture.

    A tiled texture repeats after a few blocks and for ever. So can a payload, in more ways.
    """
    near = correlation[:SHORT_PERIOD].max(initial=0)
    far = correlation[2 * SHORT_PERIOD :].max(initial=0)
    is_varied = fit.K > 1 and pattern_count(fit) > fit.K + SPARE_PATTERNS
    return bool(min(near, far) > PERIODIC and not is_varied)


def _bit_evidence(B: Bits, places: NDArray[np.intp], correlation: Floats) -> float:
    """Return the nats by which the bits speak for a mark.

    A picture's own shapes seldom give the bits of a text, or many fair ones.
    """
    M = B.shape[1]
    most = correlation.max(initial=0)
    if most < PERIODIC and is_text_like(B, places):
        return TEXT_EVIDENCE
    if not 0 < most < UNCORRELATED:
        return 0.0
    bias = np.abs(B.mean(1)).max()
    like_neighbours = correlation[0]
    if max(bias, like_neighbours) > CHANCE / math.sqrt(M):
        return 0.0
    return min(FAIR_BLOCK_EVIDENCE * M, MOST_FAIR_EVIDENCE)


def is_picture_content(fit: StudentFit, places: NDArray[np.intp], *, complete: bool) -> bool:
    """Say whether a fit is the picture's own content.

    The fit has all the rows of Y, and `places` numbers its blocks.

    Until it is `complete`, more carriers or blocks may yet add to the evidence.
    """
    correlation = self_correlation(fit.bits, places)
    if complete and _is_tiled(fit, correlation):
        return True
    evidence = carrier_evidence(fit) + _bit_evidence(fit.bits, places, correlation)
    if not complete:
        return evidence < LEAST_EVIDENCE
    return evidence < (ENOUGH_IN_LARGE_BLOCKS if len(fit.V) > USUAL_ROWS else ENOUGH_EVIDENCE)


def is_tone_or_pattern(
    V: Floats, fit: StudentFit, places: NDArray[np.intp], *, complete: bool
) -> bool:
    """Say whether a fit to a sound, or to a Y of unknown kind, is the cover's own tone or pattern.

    V has zeros where chance explains the fit's.
    """
    correlation = self_correlation(fit.bits, places)
    most = correlation.max(initial=0)
    if most < PERIODIC and is_text_like(fit.bits, places) and fills_a_band(V, SPREAD):
        return False
    if complete and _is_one_tone(V, fit):
        return True
    if most < PREDICTABLE:
        return is_tonal(fit.bits)
    # Held bits are predictable too, but they lie on carriers that are spread.
    if not fills_a_band(V, FILLED if most > PERIODIC else SPREAD):
        return True
    return complete and _is_tiled(fit, correlation)
