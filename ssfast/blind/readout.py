"""The last step: put a fit into the caller's units and into canonical form."""

from typing import NamedTuple

import numpy as np

from ..core.checks import Bits, Flags, Floats
from .fit.quality import rated
from .fit.student import StudentFit
from .preparation import Prepared
from .problem import canonical
from .survey.mark_search import SurveyedMark

WORST_TRUSTED = 0.12  # the expected error rate at which the quality is 0.5; set on `scan`
LEAST_QUALITY = 0.05  # of a row that a survey has accepted
UNDECIDED = 0.4  # the most, where other bits might fit as well
MOST_CONSTANT_ROWS = 2  # ASCII's top bit, and nearly the one that marks small letters
RARE_LETTERS = 0.005  # the error rate of such a row of text, whose capitals stay in doubt


class Fit(NamedTuple):
    """A fit of all the blocks, in prepared units."""

    bits: Bits  # K x M
    V: Floats  # L x K
    offset: Floats  # L
    has_constant_row: bool  # the offset is the carrier of one more row, which never changes
    marked: Flags  # M
    quality: Floats  # K
    error_rates: Floats  # K
    rounds: int
    converged: bool


class RecoveredMark(NamedTuple):
    bits: Bits
    carriers: Floats
    offset: Floats  # L: the constant in the marked blocks, unless it is among the carriers
    marked: Flags
    quality: Floats
    error_rates: Floats  # NaN where they were not estimated
    band: slice  # the rows that the carriers occupy
    rounds: int
    converged: bool


def quality_at_error_rate(error_rates: Floats) -> Floats:
    """Return the quality of rows that are in no doubt but for these errors."""
    return np.asarray(np.maximum(1 - error_rates / (2 * WORST_TRUSTED), LEAST_QUALITY))


def quality_from_error_rates(fit: StudentFit, error_rates: Floats) -> Floats:
    # The tolerated error rate is scaled by the root of the row's novelty.
    trust = quality_at_error_rate(error_rates / np.sqrt(fit.novelty()))
    return np.asarray(np.maximum(np.minimum(rated(fit.snr()), trust), LEAST_QUALITY))


def read_out(fit: Fit, surveyed: SurveyedMark | None, prepared: Prepared) -> RecoveredMark:
    quality = fit.quality
    if surveyed is not None and surveyed.undecided:
        quality = np.minimum(quality, UNDECIDED)
    band = slice(0, len(fit.V)) if surveyed is None else surveyed.band
    V, offset = fit.V / prepared.unit, fit.offset / prepared.unit
    reading = RecoveredMark(
        fit.bits, V, offset, fit.marked, quality, fit.error_rates, band, fit.rounds, fit.converged
    )
    return _with_constant_rows(reading, 1 if fit.has_constant_row else 0)


def _with_constant_rows(reading: RecoveredMark, count: int) -> RecoveredMark:
    """Add rows that never change.

    They share the offset, and are UNDECIDED because that might be the cover's own.
    """
    bits = np.vstack([reading.bits, np.ones((count, len(reading.marked)), np.int8)])
    V = np.column_stack([reading.carriers, *[reading.offset / max(count, 1)] * count])
    bits, V, order = canonical(bits, V)
    return reading._replace(
        bits=bits,
        carriers=V,
        offset=0 * reading.offset if count else reading.offset,
        quality=np.r_[reading.quality, np.full(count, UNDECIDED)][order],
        error_rates=np.r_[reading.error_rates, np.zeros(count)][order],
    )


def with_order_settled(reading: RecoveredMark, more_constant_rows: int) -> RecoveredMark:
    """Raise the quality of rows that have given a payload.

    Bytes that make sense leave little doubt of the rows, beyond that of their errors.
    """
    constant = np.ptp(reading.bits, axis=1) == 0
    if more_constant_rows:
        varying = reading._replace(
            bits=reading.bits[~constant],
            carriers=reading.carriers[:, ~constant],
            offset=reading.offset + reading.carriers[:, constant] @ reading.bits[constant, 0],
            quality=reading.quality[~constant],
            error_rates=reading.error_rates[~constant],
        )
        reading = _with_constant_rows(varying, int(constant.sum()) + more_constant_rows)
    error_rates = np.maximum(reading.error_rates, RARE_LETTERS * (reading.quality <= UNDECIDED))
    # Only the top bit of text never changes. A second such row has lost its rare values.
    constant = np.ptp(reading.bits, axis=1) == 0
    if constant.sum() > MOST_CONSTANT_ROWS:  # so few rows vary that any bits would make letters
        return reading
    trust = np.where(constant & (constant.sum() > 1), 0.0, quality_at_error_rate(error_rates))
    return reading._replace(quality=np.maximum(reading.quality, trust), error_rates=error_rates)
