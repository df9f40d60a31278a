"""Find the gain of a file's mark, and whether it has one, from a sample of its blocks."""

from typing import NamedTuple

import numpy as np

from ..core.checks import Floats, Reals
from ..core.integers import ceil_div
from ..core.stacks import carriers_of, is_stack, signal_of
from ..detection.methods.detector import detector_for
from ..detection.model import model_of
from ..detection.noise.coverage import GOLDEN
from ..detection.options import checked_options
from ..detection.running.slabs import Slab
from ..kernels.per_block.layout import unpacked
from .gain import CHANCE_CONTRAST, RUN, GainFit, Lattices
from .section import Host, Numbers

FIRST_RUNS = 4  # a short payload fills the start of a file
SPREAD_RUNS = 24
LIKELIEST_RUNS = 12
NOISE_SHARE = 0.1  # of Y's typical power, that the quick decoder takes as noise

# Set on photographs and clips that the benchmark does not use.
FOUND_SCORE = 25.0
FAINT_SCORE = 4.0  # from which the gain is believed, though the mark may be chance
FEW_CARRIERS = 7  # with no more, another mark's few points may lie near those of V by chance
MOST_MISFIT = 0.25  # of the energy of the carriers
SAME_GAIN = 0.03  # the share by which two gains differ with no effect on the errors
MOST_REFITS = 3


class Mark(NamedTuple):
    gain: float
    found: bool


def _fit_of_each_run(Y: Floats, V: Reals) -> Floats:
    """Rate how closely each run of blocks is some multiple of V B, by a linear detector's bits."""
    some = Y[:, :: Y.shape[1] // 512 | 1]
    centres = np.median(some, axis=1, keepdims=True)
    sizes = np.median(np.abs(some - centres), axis=1) + 0.01 * np.abs(V[:64]).mean() + 1e-100
    is_constant = np.abs(centres) > np.abs(V[:64]).sum(-1).max()  # as a picture's DC is
    Y = Y[:, : Y.shape[1] // RUN * RUN] - centres * is_constant
    V = carriers_of(V, slice(Y.shape[1]))
    slab = Slab.of(Y, V.shape[-1])
    model = model_of(V, np.diag(1 / (NOISE_SHARE**0.5 * sizes)))
    detector_for(model, checked_options("mmse")).run(slab, 1)
    signal = signal_of(V, slab.bits)
    correlations, energies, powers = (
        np.einsum("l,lm,lm->m", sizes**-2, a, b).reshape(-1, RUN) + 1e-100
        for a, b in ((Y, signal), (signal, signal), (Y, Y))
    )
    gains = np.median(correlations / energies, axis=1, keepdims=True).clip(0.3, 3)
    misses = powers - 2 * gains * correlations + gains**2 * energies
    return np.asarray(np.log(powers / np.maximum(misses, 1e-3 * powers)).mean(1))


def _chosen_blocks(Y: Floats, V: Reals) -> Numbers:
    M = Y.shape[1]
    count = ceil_div(M, RUN)
    if count <= FIRST_RUNS + SPREAD_RUNS + LIKELIEST_RUNS:
        return np.arange(M)
    spread = (np.arange(1, SPREAD_RUNS + 1) * GOLDEN % 1 * count).astype(np.int64)
    likeliest = np.argsort(-_fit_of_each_run(Y, V), kind="stable")[:LIKELIEST_RUNS]
    runs = np.unique(np.r_[np.arange(FIRST_RUNS), spread, likeliest])
    blocks = (RUN * runs[:, None] + np.arange(RUN)).ravel()
    return np.asarray(blocks[blocks < M])


def _lattices(
    host: Host, Y: Floats, V: Reals, blocks: Numbers, gain: float, taken: Reals
) -> Lattices:
    """Form the blocks' G and c, with the mark of the bits `taken` out of the host."""
    K = len(taken)
    G, c = np.zeros((len(blocks), K, K)), np.zeros((len(blocks), K))
    for section in host.sections(Y.shape[1]):
        inside = (blocks >= section.kept.start) & (blocks < section.kept.stop)
        if not inside.any():
            continue
        own = blocks[inside] - section.blocks.start
        carriers = gain * carriers_of(V, slice(section.blocks.start, section.blocks.stop))
        soft = np.zeros((K, len(section.blocks)), np.float32)
        soft[:, own] = taken[:, inside]
        section.take_out(own, signal_of(carriers_of(carriers, own), soft[:, own]))
        groups = section.grams(own, carriers, soft)
        G[inside], c[inside] = unpacked(groups, K, np.arange(len(own)))
    return Lattices(G / gain**2, c / gain)


def _misfit(Y: Floats, V: Floats, fit: GainFit) -> float:
    """Return how far from V the carriers are that the surest bits imply, beyond chance."""
    mark = fit.gain * V
    B = fit.bits[:, fit.surest].astype(np.float64)
    residuals = Y[:, fit.surest] - mark @ B
    residuals -= np.median(residuals, axis=1, keepdims=True)
    energy = np.square(mark).sum()
    weighted = B / (np.square(residuals).sum(0) + 0.05 * energy)
    regression = np.linalg.pinv(weighted @ B.T, 1e-3, hermitian=True) @ weighted
    errors = residuals @ regression.T
    by_chance = np.square(residuals).sum(0) @ np.square(regression).sum(0)
    return float((np.square(errors).sum() - by_chance) / energy)


def probe(host: Host, Y: Floats, V: Reals) -> Mark:
    """Measure the mark in Y, which holds the host's first blocks.

    Where no mark shows, the gain is taken as 1.
    """
    K = V.shape[-1]
    blocks = _chosen_blocks(Y, V)
    # With no bits taken out of the host, none can make the model favour them.
    fit = _lattices(host, Y, V, blocks, 1.0, np.zeros((K, len(blocks)))).best_fit()
    if fit.score < FAINT_SCORE:
        return Mark(1.0, found=False)
    found = fit.score >= FOUND_SCORE
    if found and K <= FEW_CARRIERS and not is_stack(V):
        found = _misfit(Y[:, blocks], V, fit) < MOST_MISFIT
    # But a mark that is left in lowers the weights where it is large, and so seems weaker.
    for _ in range(MOST_REFITS):
        gain = fit.gain
        taken = fit.bits * (fit.contrasts > CHANCE_CONTRAST)
        fit = _lattices(host, Y, V, blocks, gain, taken).fit_at(gain)
        if abs(fit.gain / gain - 1) < 2 * SAME_GAIN:
            break
    return Mark(1.0 if abs(fit.gain - 1) < SAME_GAIN else fit.gain, found)
