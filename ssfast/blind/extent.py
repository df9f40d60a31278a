"""Where a mark lies: in which rows of Y, and in which of its blocks."""

import itertools
import math

import numpy as np

from ..checks import Bits, Flags, Floats
from ..detection.noise import energies
from .patterns import are_independent, pattern_count
from .robust import FREEDOM, Robust

SWITCH = 25.0  # nats that it costs to go from marked blocks to unmarked ones, or back
CHUNK = 1 << 15


def significant_carriers(model: Robust) -> Floats:
    """V, with zeros in the rows where chance explains it."""
    V, (K, M) = model.carriers(), model.bits.shape
    significance = M * (V * V) @ model.novelty() / model.variances
    return np.asarray(V * (significance > K + 6 * math.sqrt(2 * K) + 10)[:, None])


def occupied_rows(model: Robust) -> Flags:
    """Those in which the carriers are neither chance nor negligible."""
    shares = (significant_carriers(model) ** 2).sum(1)
    return np.asarray(shares > 0.012 * shares @ shares / (shares.sum() + 1e-300))


def band_of(occupied: Flags) -> slice:
    """The run of rows in which the occupied ones most outnumber the others."""
    totals = np.r_[0, np.cumsum(np.where(occupied, 1.0, -0.7))]
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    return slice(int(np.argmin(totals[: stop + 1])), stop)


def _evidence(Y: Floats, B: Bits, model: Robust, entropy: float) -> Floats:
    """For each block, the log-likelihood of some point near its bits against no mark at all."""
    V, T, exponent = model.carriers(), model.whitener, (FREEDOM + len(Y)) / 2
    centred, white = Y - model.offset[:, None], T @ V
    marked = FREEDOM + energies(centred, B, V, T)
    # The offset may belong to the cover, or be a carrier whose bits are all alike.
    bare = FREEDOM + np.minimum(*(energies(data, B[:0], V[:, :0], T) for data in (Y, centred)))
    # Points one flip away add to the likelihood, which matters in loud blocks.
    gaps = 4 * (B * (white.T @ T @ (centred - V @ B)) + (white * white).sum(0)[:, None])
    neighbours = np.log1p((1 + np.maximum(gaps, 0) / marked) ** -exponent).sum(0)
    evidence = exponent * np.log(bare / marked) + neighbours - entropy
    # A block that fits neither, as a clipped one does not, is no sign that the mark has ended.
    return np.where(evidence > 0, evidence, evidence * np.minimum(4 * exponent / bare, 1) ** 2)


def _runs(evidence: Floats) -> Flags:
    """The likeliest runs of marked and unmarked blocks, by Viterbi's algorithm with two states."""
    leads = itertools.accumulate(
        evidence.tolist(),
        lambda lead, step: step + (SWITCH if lead > SWITCH else max(lead, -SWITCH)),
    )
    lead = np.fromiter(leads, float, len(evidence))
    # A block takes the state of the next one, unless its own lead is worth a switch.
    sure = np.flatnonzero(np.r_[np.abs(lead[:-1]) > SWITCH, True])
    return np.asarray(lead[sure[np.searchsorted(sure, np.arange(len(lead)))]] > 0)


def marked_blocks(Y: Floats, model: Robust) -> tuple[Bits, Flags]:
    """Every block's bits under the model, and whether it is marked at all."""
    K, M = len(model.bits), Y.shape[1]
    # What the bits cost to state, which is less for a payload that has few distinct columns.
    entropy = K * math.log(2)
    if not are_independent(model):
        entropy = min(entropy, math.log(pattern_count(model.bits, model.weights)))
    bits, evidence = np.empty((K, M), np.int8), np.empty(M)
    for blocks in (slice(start, start + CHUNK) for start in range(0, M, CHUNK)):
        bits[:, blocks] = model.decode(Y[:, blocks], roughly=True)
        evidence[blocks] = _evidence(Y[:, blocks], bits[:, blocks], model, entropy)
    return bits, _runs(evidence)
