"""Read a find's bits again, with a local model of the host."""

import numpy as np

from ..blind.readout import RecoveredMark, quality_at_error_rate
from ..core.llr import error_chances, signs_of
from ..local.decoding import decode_again, host_of
from ..local.rounds import Known
from .find import MarkInView

# The new ratios take the carriers as known, which they are not quite.
LEAST_SHARE = 0.25  # of a row's first error rate, that its new one is given
GUESSED_GAIN = 2.0  # times the errors, where the gain is a guess too; set on the tuning covers


def read_locally(find: MarkInView) -> RecoveredMark:
    seen, reading = find.seen, find.reading
    framing = seen.view.framing
    basis = seen.excerpt.basis(seen.view.framing)[reading.band]
    medium = seen.excerpt.medium
    gains = seen.gains() if seen.view.equalised else None
    known = Known(reading.marked, reading.offset[reading.band])
    Y = medium.coefficients(basis, framing)
    llr = decode_again(host_of(medium, basis, framing), Y, find.V, reading.bits, known, 1, gains)
    rates = error_chances(llr[:, reading.marked]).mean(1)
    error_rates = np.maximum(rates, LEAST_SHARE * reading.error_rates)
    if seen.view.equalised:
        error_rates = np.minimum(GUESSED_GAIN * error_rates, 0.5)
    quality = np.minimum(reading.quality, quality_at_error_rate(error_rates))
    return reading._replace(bits=signs_of(llr), quality=quality, error_rates=error_rates)
