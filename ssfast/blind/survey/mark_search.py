"""The survey itself: from a candidate to a whole mark, whose rows, blocks and K grow by turns."""

import functools
from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Flags, Floats
from ...core.parallel import usable_cores
from ...kernels.building import build
from ...kernels.catalogue import BLIND
from ..fit.student import StudentFit, StudentModel
from ..preparation import ROUNDING_ENERGY, Prepared, UsableBlocks, usable_samples
from ..problem import Request
from .candidates import WINDOW, Candidate, candidates, first_bits
from .carrier_count import Region, alternated, grown, pruned, shortens_description
from .cover_tests import fills_a_band, is_peaked, is_picture_content, is_tone_or_pattern
from .dependent_rows import UNEVEN, resolved
from .extent import band_of, marked_blocks, occupied_rows, significant_carriers
from .patterns import MOST_DEPENDENT, are_independent, are_unrelated, is_overgrown

MOST_TURNS = 5
MARGIN = 2  # rows beside the occupied ones, where a carrier not yet found may lie
FEWEST_MARKED = 200  # blocks
SAME_BLOCKS = 0.05  # the share of the blocks that may still change sides in a last turn
MOST_UNEVENNESS = 3 * UNEVEN  # the unevenness of many dependent rows that no embedder made
COARSE = 0.8  # JPEG's step over the mark's size in a row, from which clean bits may be wrong ones
CONSTANT_CARRIER = 0.5, 2.5  # the energy of an offset that is a carrier, over a typical one's
LEVEL_OFFSET = 0.3  # an offset's deviation over its mean, below which it is no carrier
LEAKAGE = 0.15  # the share of a stray's energy that lies outside the band
LEAKAGE_OVER_USUAL = 4.0  # that share, over the other carriers'
FAINT, SELDOM = 0.5, 0.7  # a stray's energy over the median, or else the mean of its bits
USUAL_LENGTH = 0.05  # of the median energy; the rare rows of a text came within 0.03
VERY_FAINT = 0.125  # of the median energy; strays on the tuning covers reach 0.07
LOUDEST = 10 ** (39 / 10)  # a carrier's energy; the paper's reach 38 dB
EXACT_FIT = 0.15  # the residual's deviation in steps; rounding to a step leaves 0.29


class SurveyedMark(NamedTuple):
    V: Floats  # L x K
    offset: Floats  # L: the constant in the marked blocks
    has_constant_row: bool  # the offset is one more carrier, as the top bit of ASCII makes it
    band: slice
    rows: Flags  # L: those that `fit` has
    fit: StudentFit
    undecided: bool  # other bits might fit as well
    rounds: int
    converged: bool

    @property
    def K(self) -> int:
        return self.fit.K + 1 if self.has_constant_row else self.fit.K


class Scope(NamedTuple):
    """The blocks of a sample that are thought to be marked."""

    prepared: Prepared
    sample: UsableBlocks
    blocks: Flags
    max_iter: int

    def region(self, rows: Flags | slice) -> Region:
        faintest = ROUNDING_ENERGY if self.prepared.is_picture else 0.0
        return Region(self.sample.Y[rows].compress(self.blocks, axis=1), faintest, self.max_iter)


def _widened(occupied: Flags) -> Flags:
    if len(occupied) <= WINDOW:
        return np.ones_like(occupied)
    band = band_of(occupied)
    rows = occupied.copy()
    rows[max(0, band.start - MARGIN) : band.stop + MARGIN] = True
    return rows


def _fit_in_all_rows(scope: Scope, B: Bits, *, complete: bool = False) -> StudentFit | None:
    """Return the fit of these bits to the whole of each block, unless they belong to the cover."""
    region = scope.region(slice(None))
    model = StudentModel(region.Y)
    rough = model.settled(B, 1)
    whole = model.settled(rough.bits[rough.carrier_energies() >= region.faintest], 2)
    V = significant_carriers(whole)
    if not V.any() or is_overgrown(whole):
        return None
    places = scope.sample.places[scope.blocks]
    if scope.prepared.is_picture:
        is_cover = is_picture_content(whole, places, complete=complete)
    else:
        is_cover = is_tone_or_pattern(V, whole, places, complete=complete)
    return None if is_cover else whole


def _without_strays(scope: Scope, region: Region, fit: StudentFit) -> StudentFit:
    """Drop the stray rows of a fit. Clipping and JPEG add rows that are faint or seldom change.

    They spill out of the band, or else are very faint, and follow from the other rows.
    """
    if fit.K < 2 or not scope.prepared.is_picture:
        return fit
    whole = StudentModel(scope.region(slice(None)).Y).settled(fit.bits, 2)
    energies = whole.carrier_energies()
    in_band = (whole.V[band_of(occupied_rows(whole))] ** 2).sum(0)
    spilt = 1 - in_band / energies
    spills = spilt > max(LEAKAGE, LEAKAGE_OVER_USUAL * np.quantile(spilt, 0.5, method="lower"))
    is_faint = energies < FAINT * np.median(energies)
    seldom_changes = np.abs(whole.bits.mean(1)) > SELDOM
    # A true row that seldom changes, as for capitals, spills too: its carrier rests on so few
    # blocks that it holds some of their host. But inside the band it is as long as the others.
    has_usual_length = np.abs(in_band / np.median(in_band) - 1) < USUAL_LENGTH
    strays = spills & (is_faint | seldom_changes) & ~has_usual_length
    very_faint = energies < VERY_FAINT * np.median(energies)
    if very_faint.any() and whole.K <= MOST_DEPENDENT:
        strays[very_faint] |= ~are_unrelated(whole.bits[very_faint], whole.bits[~very_faint])
    return pruned(region, whole.bits[~strays]) if strays.any() else fit


def has_constant_row(V: Floats, offset: Floats, band: slice) -> bool:
    energy = offset[band] @ offset[band] / np.median((V[band] ** 2).sum(0))
    least, most = CONSTANT_CARRIER
    is_level = offset.std() < LEVEL_OFFSET * abs(offset.mean())
    return bool(V.shape[1] > 1 and least < energy < most and not is_level)


def _validate_mark(
    scope: Scope, found: StudentFit, rng: np.random.Generator
) -> SurveyedMark | None:
    """Settle its rows, and test it against the cover. None if it is no mark after all."""
    rows = _widened(occupied_rows(found))
    region = scope.region(rows)
    prepared = scope.prepared
    fit = _without_strays(scope, region, pruned(region, found.bits))
    undecided = False
    if fit.K > 1 and not are_independent(fit):
        if prepared.is_picture and fit.carrier_energies().mean() > LOUDEST:
            return None
        if fit.K <= MOST_DEPENDENT:
            fit, undecided = resolved(region, fit, rng)
            fit = _without_strays(scope, region, fit)
        elif fit.unevenness() > MOST_UNEVENNESS:
            return None
        if is_peaked(fit.V) and (fit.unevenness() > UNEVEN or not fills_a_band(fit.V)):
            return None
        undecided |= fit.unevenness() > UNEVEN
    model, run = alternated(region, fit.bits, roughly=False)
    if not shortens_description(region, model.latest):
        return None
    whole = _fit_in_all_rows(scope, run.bits, complete=True)
    if whole is None or whole.K < len(run.bits):
        return None
    band = band_of(occupied_rows(whole))
    size_in_a_row = np.sqrt((whole.V[band] ** 2).sum(1).mean())
    undecided |= prepared.steps[band].mean() > COARSE * size_in_a_row
    constant = not prepared.shift.any() and has_constant_row(whole.V, whole.offset, band)
    return SurveyedMark(
        whole.V,
        whole.offset,
        constant,
        band,
        rows,
        model.latest,
        undecided,
        run.rounds,
        run.converged,
    )


def _grow_candidate(
    prepared: Prepared, sample: UsableBlocks, candidate: Candidate, request: Request
) -> tuple[Scope, StudentFit] | None:
    """Grow a candidate to all the blocks and carriers that it leads to."""
    blocks = np.zeros(len(sample.places), np.bool_)
    rng = request.rng
    blocks[candidate.blocks] = True
    scope = Scope(prepared, sample, blocks, request.max_iter)
    whole = _fit_in_all_rows(scope, first_bits(sample.Y, candidate, rng))
    for turn in range(MOST_TURNS):
        if whole is None:
            return None
        rows = _widened(occupied_rows(whole))
        earlier = scope.blocks
        most = min(rows.sum(), max(1, earlier.sum() // 4 - rows.sum()))  # see `least_blocks`
        # The first turn only finds the blocks, since unmarked ones would pass for more carriers.
        region = scope.region(rows)
        is_first = turn == 0
        fit = (
            pruned(region, whole.bits[:most]) if is_first else grown(region, whole.bits, most, rng)
        )
        if not fit.K or is_overgrown(fit):
            return None
        bits, blocks = marked_blocks(sample.Y[rows], fit)
        if blocks.sum() < min(FEWEST_MARKED, len(blocks) // 2):
            return None
        scope = scope._replace(blocks=blocks)
        whole = _fit_in_all_rows(scope, bits.compress(blocks, axis=1))
        if whole is None or is_first:
            continue
        same_blocks = (earlier != blocks).mean() < SAME_BLOCKS
        if same_blocks and not (occupied_rows(whole) & ~rows).any():
            break
    return None if whole is None else (scope, whole)


@functools.cache
def _compile() -> None:
    """Compile the survey's kernels side by side, on a first run.

    Most unmarked files need none of these kernels.
    """
    build(BLIND, usable_cores())


def _first_mark(prepared: Prepared, request: Request) -> SurveyedMark | None:
    for sample in usable_samples(prepared, request.rng):
        for candidate in candidates(sample, request):
            _compile()
            if (extended := _grow_candidate(prepared, sample, candidate, request)) is None:
                continue
            scope, whole = extended
            if (surveyed := _validate_mark(scope, whole, request.rng)) is not None:
                return surveyed
            if scope.blocks.mean() > 1 - SAME_BLOCKS:
                break  # the cover's own pattern fills it, and every candidate leads there
    return None


def _explains_steps(surveyed: SurveyedMark, steps: Floats) -> bool:
    """Say whether Y keeps to its steps because the mark does, as a sum of codes of +-1 does."""
    fit = surveyed.fit
    own_steps = steps[surveyed.rows]
    is_exact = np.sqrt(fit.variances.mean()) < EXACT_FIT * steps.max() and own_steps.any()
    return bool(is_exact and are_independent(fit))


def survey(prepared: Prepared, request: Request) -> SurveyedMark | None:
    if prepared.steps.any() and not prepared.is_picture:
        surveyed = _first_mark(prepared._replace(steps=0 * prepared.steps), request)
        if surveyed is not None and _explains_steps(surveyed, prepared.steps):
            return surveyed
    return _first_mark(prepared, request)
