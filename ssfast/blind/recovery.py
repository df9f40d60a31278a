"""Blind recovery: prepare, survey, fit, read out."""

from collections.abc import Callable

import numpy as np

from ..core.blind_checks import least_blocks
from ..core.checks import Bits, Flags, Floats
from ..detection.whitening import steady_whitener
from .fit import given_count
from .fit.alternation import random_bits
from .fit.extension import decode_all
from .fit.least_squares import bits_from_carriers
from .fit.quality import quality_among_others
from .fit.student import StudentModel
from .preparation import Prepared
from .problem import Request
from .readout import Fit, RecoveredMark, quality_from_error_rates, read_out
from .survey.extent import marked_blocks
from .survey.mark_search import SurveyedMark, survey

ReadRows = Callable[[Flags], Floats]  # gives these rows of Y, for all of its blocks


def _whitener_of_rows(whitener: Floats | None, rows: Flags) -> Floats | None:
    if whitener is None:
        return None
    colouring = np.linalg.inv(whitener)[rows]
    return steady_whitener(colouring @ colouring.T, np.inf, np.zeros(len(colouring)))


def _fit_as_found(Y: Floats, surveyed: SurveyedMark, marked: Flags, request: Request) -> Fit:
    """Keep the survey's fit, and decode every block with it. Y has the rows that were surveyed."""
    whitener = _whitener_of_rows(request.noise_whitener, surveyed.rows)
    bits, error_rates = decode_all(Y, surveyed.fit, marked, whitener, request.workers)
    request.report(1, 1)
    return Fit(
        bits,
        surveyed.V,
        surveyed.offset,
        surveyed.has_constant_row,
        marked,
        quality_from_error_rates(surveyed.fit, error_rates),
        error_rates,
        surveyed.rounds,
        surveyed.converged,
    )


def _fit_given_count(Y: Floats, K: int, marked: Flags, first: Bits | None, request: Request) -> Fit:
    """Fit K carriers by the method's own starts. `first` is a start, for the marked blocks."""
    inside = Y if marked.all() else Y.compress(marked, axis=1)
    has_constant_row = False
    if first is not None and request.method == "isd" and K > 1:
        # Its model has an offset, which stands for a row that never changes.
        constant_rows = np.flatnonzero(np.ptp(first, axis=1) == 0)
        has_constant_row = len(constant_rows) > 0
        if has_constant_row:
            first = np.delete(first, constant_rows[0], axis=0)
            K = K - 1
    if request.method == "isd":
        run, V, _ = given_count.by_sphere_decoding(inside, K, first, request)
    elif request.method == "jade":
        run, V, _ = given_count.by_jade(inside, K, request)
    else:
        run, V, _ = given_count.by_least_squares(inside, K, first, request)
    bits = np.ones((K, len(marked)), np.int8)
    bits[:, marked] = run.bits
    quality, offset = _rated(inside, run.bits)
    unknown = np.full(K, np.nan)
    return Fit(
        bits, V, offset, has_constant_row, marked, quality, unknown, run.rounds, run.converged
    )


def _rated(Y: Floats, B: Bits) -> tuple[Floats, Floats]:
    """Return each row's quality under the model of "isd", whatever found it, and that model's
    offset.
    """
    fit = StudentModel(Y).settled(B, given_count.SETTLING_STEPS)
    quality = np.zeros(len(B))
    if fit.K:  # a constant row is not among the model's
        kept = (B[:, None] == fit.bits).all(2).any(1) if fit.K < len(B) else slice(None)
        quality[kept] = quality_among_others(fit, Y)
    return quality, fit.offset


def _start_from(surveyed: SurveyedMark, bits: Bits, K: int, rng: np.random.Generator) -> Bits:
    """Return K rows to start from: the survey's, strongest first, and then random ones."""
    found = bits[np.argsort(-surveyed.fit.snr())]
    if surveyed.has_constant_row:
        found = np.vstack([found, np.ones_like(bits[:1])])
    return np.vstack([found[:K], random_bits(rng, max(K - len(found), 0), bits.shape[1])])


def fit_all(read: ReadRows, surveyed: SurveyedMark | None, L: int, request: Request) -> Fit | None:
    """Fit all the blocks, which is the third step of blind recovery.

    The survey says which blocks are marked, and K unless that is given.
    """
    K = request.K
    first = request.initial
    every_row = np.ones(L, np.bool_)
    if surveyed is None:
        if K is None:
            request.report(1, 1)
            return None
        Y = read(every_row)
        if first is not None and first.dtype != np.int8:
            first = bits_from_carriers(Y, first, request.noise_whitener)
        return _fit_given_count(Y, K, np.ones(Y.shape[1], np.bool_), first, request)

    Y = read(surveyed.rows)
    bits, marked = marked_blocks(Y, surveyed.fit)
    if marked.sum() < least_blocks(len(Y), K or surveyed.K):
        marked[:] = True
    if request.method == "isd" and K in (None, surveyed.K) and not request.restart:
        return _fit_as_found(Y, surveyed, marked, request)
    Y = read(every_row)
    K = K or surveyed.K
    if request.method == "isd":
        first = _start_from(surveyed, bits.compress(marked, axis=1), K, request.rng)
    elif not surveyed.has_constant_row:  # the paper's model has no offset
        Y = Y - surveyed.offset[:, None]
    return _fit_given_count(Y, K, marked, first, request)


def recover(prepared: Prepared, read: ReadRows, request: Request) -> RecoveredMark | None:
    """Recover a mark's carriers and bits.

    `prepared` is a sample of what `read` gives. None if K is unknown, and there is no mark.
    """
    # The paper's methods and a caller's start need no survey, so long as K is known.
    needs_survey = request.K is None or (request.method == "isd" and request.initial is None)
    surveyed = survey(prepared, request) if needs_survey else None
    fit = fit_all(lambda rows: prepared.apply(read(rows), rows), surveyed, len(prepared.Y), request)
    return None if fit is None else read_out(fit, surveyed, prepared)
