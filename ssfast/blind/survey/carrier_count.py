"""Where K is decided: add two-valued streams for as long as they shorten the description of Y."""

from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Flags, Floats
from ...detection.engines.shared.stages import CHEAP_SEARCH
from ..fit.alternation import Alternation, StoppingRule, alternate, drop
from ..fit.student import StudentFit, StudentModel
from ..ica import ROUNDS, find_streams, quiet_blocks
from .candidates import WINDOW
from .patterns import are_unrelated, is_overgrown

LEAST_SNR = 4.0  # of a real carrier; a Gaussian stream that is cut in two has 1.75
WORTH_TRYING = 3.0  # the score from which streams are added together
NEGLIGIBLE = 0.02  # of a typical carrier's energy
FAINTEST_UNRELATED = 5e-4  # the same, for a row that is no function of the others
PARALLEL, SHORTER = 0.97, 0.7  # the cosine between a carrier and its echo, and their lengths' ratio
QUIET_SHARES = 0.8, 0.4  # of the residual's blocks; the second is tried when the first fails
BYTE = 8  # rows; a rare one is looked for only where they could be the bits of a letter
FEWEST_RARE = 3  # blocks
ROUGH_ROUNDS = 20
STILL_CHANGING = 0.001  # the share of the blocks at which a rough alternation ends, for K up to 4


class Region(NamedTuple):
    """The rows and the blocks that are thought to hold a mark."""

    Y: Floats
    faintest: float  # the least energy that a real carrier can have
    max_iter: int


def alternated(
    region: Region, B: Bits, weights: Floats | None = None, *, roughly: bool = True
) -> tuple[StudentModel, Alternation]:
    model = StudentModel(region.Y, weights, roughly=roughly)
    B = model.settled(B, 1).bits
    exact = not roughly and len(B) <= CHEAP_SEARCH
    tolerance = 0 if exact else STILL_CHANGING * B.shape[1] * max(1, len(B) / 4)
    rounds = min(region.max_iter, ROUGH_ROUNDS) if roughly else region.max_iter
    return model, alternate(model, B, StoppingRule(rounds, tolerance=tolerance), drop)


def _is_negligible(fit: StudentFit, faintest: float) -> Flags:
    """Flag the carriers that are too faint to be part of the mark.

    In a smooth cover, the error of rounding to 8 bits is a faint function of the true bits.
    """
    energies = fit.carrier_energies()
    typical = energies @ energies / (energies.sum() + 1e-300)
    negligible = energies < max(NEGLIGIBLE * typical, faintest)
    faint = negligible & (energies >= max(FAINTEST_UNRELATED * typical, faintest))
    if faint.any():
        negligible[faint] = ~are_unrelated(fit.bits[faint], fit.bits[~negligible])
    return np.asarray(negligible)


def _is_echo(fit: StudentFit) -> Flags:
    """Say whether a carrier is a shorter copy of another, as it is if the mark's gain varies."""
    lengths = np.sqrt(fit.carrier_energies()) + 1e-300
    parallel = np.abs(fit.V.T @ fit.V) > PARALLEL * np.outer(lengths, lengths)
    return np.asarray((parallel & (lengths[:, None] < SHORTER * lengths)).any(1) & (len(fit.V) > 3))


def shortens_description(region: Region, fit: StudentFit) -> bool:
    """Say whether the fit describes the blocks more briefly than no mark does.

    In few blocks, noise alone gives carriers that look strong enough.
    """
    unmarked = StudentModel(region.Y).settled(fit.bits[:0], 3)
    return fit.K > 0 and fit.description_length() < unmarked.description_length()


def pruned(region: Region, B: Bits, weights: Floats | None = None) -> StudentFit:
    """Alternate, drop the carriers that are not real, and so on until all are."""
    while True:
        model, _ = alternated(region, B, weights)
        fit = model.latest
        real = (fit.snr() >= LEAST_SNR) & ~_is_negligible(fit, region.faintest) & ~_is_echo(fit)
        if real.all() or is_overgrown(fit):
            return model.settled(fit.bits, 2)
        B = fit.bits[real]


def _with_more_rows(
    region: Region, fit: StudentFit, quiet_share: float, room: int, rng: np.random.Generator
) -> Bits:
    """Return the fit's bits, and those of the best streams in its residual."""
    residual = region.Y - fit.V @ fit.bits
    blocks = 2048
    rounds = ROUNDS
    if len(residual) > 2 * WINDOW:
        blocks, rounds = 2 * blocks, 2 * rounds
        if quiet_share > 0.5:  # a cover's first rows are loud even in such blocks
            residual = residual[len(residual) // 5 :]
    sample = quiet_blocks(residual, quiet_share, blocks)
    (streams,) = find_streams(sample[None], rng, rounds=rounds)
    wanted = min(max(int((streams.scores >= WORTH_TRYING).sum()), 1), room)
    B = np.vstack([fit.bits, streams.bits(residual, wanted)])
    trial = StudentModel(region.Y, fit.weights).settled(B, 2)
    return trial.bits[~_is_negligible(trial, region.faintest)]


def with_rare_row(region: Region, fit: StudentFit) -> Bits:
    """Try the fit with one more row.

    A row that seldom changes, as capitals make, leaves one residual in a few of the blocks.
    """
    residual = region.Y - fit.V @ fit.bits - fit.offset[:, None]
    white = fit.whitener @ residual
    sizes = (white * white).sum(0)
    flipped = (residual * residual).sum(0) / (4 * np.median(fit.carrier_energies()))
    as_large_as_a_flip = (flipped > 0.1) & (flipped < 2)
    over_the_noise = sizes > 4 * np.median(sizes)
    tried = np.flatnonzero(as_large_as_a_flip & over_the_noise)[:256]
    distances = sizes[tried, None] - 2 * white[:, tried].T @ white + sizes
    near = distances < sizes / 4  # tried x M: the blocks that have the same residual
    if near.sum(1).max(initial=0) < FEWEST_RARE:
        return fit.bits
    return np.vstack([fit.bits, np.where(near[near.sum(1).argmax()], -1, 1).astype(np.int8)])


def grown(region: Region, B: Bits, most: int, rng: np.random.Generator) -> StudentFit:
    """Grow a fit from the bits B, to at most `most` carriers."""
    fit = pruned(region, B[:most])
    misses = 0
    while 0 < fit.K < most and misses <= len(QUIET_SHARES) and not is_overgrown(fit):
        if misses < len(QUIET_SHARES):
            B = _with_more_rows(region, fit, QUIET_SHARES[misses], most - fit.K, rng)
        elif fit.K <= BYTE and fit.offset @ fit.offset > np.median(fit.carrier_energies()) / 2:
            B = with_rare_row(region, fit)
        else:
            break
        trial = pruned(region, B, fit.weights) if len(B) > fit.K else fit
        if trial.K > fit.K and trial.description_length() < fit.description_length():
            fit, misses = trial, 0
        else:
            misses += 1
    return fit
