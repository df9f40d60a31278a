"""Where a mark lies: in which rows of Y, and in which of its blocks."""

import itertools
import math

import numpy as np

from ...core.checks import Bits, Flags, Floats
from ...detection.noise.moments import energies
from ..fit.student import FREEDOM, StudentFit

SIGNIFICANT = 6.0  # standard deviations of a row's chi-squared statistic, and 10 more for small K
NEGLIGIBLE_ROW = 0.012  # of a typical row's share of the carriers' energy
EMPTY_ROW_COST = 0.7  # that a band pays for a row without carriers, against 1 for each with them
SWITCH = 25.0  # nats that it costs to go from marked blocks to unmarked ones, or back
CLIPPED_GAIN = 0.5  # what is left of a mark where the cover is pure white or black
GOOD_FIT = 4.0  # a block's energy under the right hypothesis is about 2, in units of the exponent
CHUNK = 1 << 15  # blocks


def significant_carriers(fit: StudentFit) -> Floats:
    """Return V, with zeros in the rows where chance explains it."""
    K, M = fit.bits.shape
    chi_squared = M * (fit.V * fit.V) @ fit.novelty() / fit.variances
    is_significant = chi_squared > K + SIGNIFICANT * math.sqrt(2 * K) + 10
    return np.where(is_significant[:, None], fit.V, 0.0)


def occupied_rows(fit: StudentFit) -> Flags:
    """Flag the rows in which the carriers are neither chance nor negligible."""
    shares = (significant_carriers(fit) ** 2).sum(1)
    return np.asarray(shares > NEGLIGIBLE_ROW * shares @ shares / (shares.sum() + 1e-300))


def band_of(occupied: Flags) -> slice:
    """Return the run of rows in which the occupied ones most outnumber the others."""
    totals = np.r_[0, np.cumsum(np.where(occupied, 1.0, -EMPTY_ROW_COST))]
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    return slice(int(np.argmin(totals[: stop + 1])), stop)


def _evidence(Y: Floats, B: Bits, fit: StudentFit) -> Floats:
    """Return for each block the log-likelihood of some point near its bits, against no
    mark at all.
    """
    V = fit.V
    T = fit.whitener
    exponent = (FREEDOM + len(Y)) / 2
    entropy = fit.K * math.log(2)
    centred = Y - fit.offset[:, None]
    white = T @ V
    marked = FREEDOM + energies(centred, B, V, T)
    # The offset may belong to the cover, or be a carrier whose bits are all alike.
    bare = FREEDOM + np.minimum(*(energies(data, B[:0], V[:, :0], T) for data in (Y, centred)))
    # Points one flip away add to the likelihood, which matters in loud blocks.
    gaps = 4 * (B * (white.T @ T @ (centred - V @ B)) + (white * white).sum(0)[:, None])
    neighbours = np.log1p((1 + np.maximum(gaps, 0) / marked) ** -exponent).sum(0)
    evidence = exponent * np.log(bare / marked) + neighbours - entropy
    # A clipped block fits neither well, so it must not count as a sign that the mark has ended.
    weakened = FREEDOM + energies(Y - CLIPPED_GAIN * fit.offset[:, None], B, CLIPPED_GAIN * V, T)
    clipped = np.minimum(exponent * np.log(bare / weakened) - entropy, entropy)
    evidence = np.maximum(evidence, np.where(weakened < GOOD_FIT * exponent, clipped, -np.inf))
    # Nor is a loud block, which fits nothing well.
    misfit = np.where(evidence > 0, np.minimum(marked, weakened), bare)
    return np.asarray(evidence * np.minimum(GOOD_FIT * exponent / misfit, 1) ** 2)


def likeliest_runs(evidence: Floats) -> Flags:
    """Find the likeliest runs of marked and unmarked blocks, by Viterbi's algorithm with two
    states.
    """
    leads = itertools.accumulate(
        evidence.tolist(),
        lambda lead, step: step + (SWITCH if lead > SWITCH else max(lead, -SWITCH)),
    )
    lead = np.fromiter(leads, float, len(evidence))
    # A block takes the state of the next one, unless its own lead is worth a switch.
    sure = np.flatnonzero(np.r_[np.abs(lead[:-1]) > SWITCH, True])
    return np.asarray(lead[sure[np.searchsorted(sure, np.arange(len(lead)))]] > 0)


def marked_blocks(Y: Floats, fit: StudentFit) -> tuple[Bits, Flags]:
    """Return every block's bits under the fit, and whether it is marked at all."""
    M = Y.shape[1]
    bits, evidence = np.empty((fit.K, M), np.int8), np.empty(M)
    for blocks in (slice(start, start + CHUNK) for start in range(0, M, CHUNK)):
        bits[:, blocks] = fit.decode(Y[:, blocks], roughly=True)
        evidence[blocks] = _evidence(Y[:, blocks], bits[:, blocks], fit)
    return bits, likeliest_runs(evidence)
