"""Find the true rows where they depend on each other, as in text or a repeated payload.

Such a payload can be written in many ways, and alternation stops at any of them. But every true
row is a +-1 vector in the span of Y's rows and a constant. So list those vectors, and pick the ones
that give carriers of one length, as an embedder's are.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Bits, Floats
from ..fit.student import StudentFit
from ..problem import signs
from .carrier_count import BYTE, NEGLIGIBLE, Region, pruned, with_rare_row

UNEVEN = 0.15  # the deviation of the logarithms of the carriers' energies
MOST_TRIES = 4
MOST_RECOMBINATIONS = 4  # that are tried in a step
NO_WORSE = 0.02  # of the selection cost

# For listing the +-1 vectors.
BLOCKS = 768  # quiet ones, in which the rows of +-1 are looked for
STARTS = 384  # random ones, of that search
ROUNDS = 10  # of each start
STEP, LARGEST_PULL = 1.5, 0.5  # of the descent; a loud block pulls no harder than a near miss does
SIGNAL_SPREAD = 1.5  # in whitened units, from which a direction holds more than noise
FITS = 0.16  # the largest misfit of a candidate row
LEAST_VARIANCE = 0.04  # of a row; with less it is a constant
SAME_ROW = 0.06  # the share of its variance by which a row differs from its copy
ROWS_A_DIRECTION = 6  # that are kept to choose from

# For choosing among them: the weights beside that of the carriers' unevenness.
LENGTH_WEIGHT, MISFIT_WEIGHT = 0.3, 3.0
INDEPENDENT = 0.01  # the least eigenvalue of the chosen rows' covariance
AS_GOOD = 1.5  # times a chosen row's misfit: a substitute within it leaves the choice in doubt


class Basis(NamedTuple):
    bits: Bits
    ambiguous: bool  # other rows would fit as well


def _selection_cost(fit: StudentFit) -> float:
    """Lower for a shorter description of Y, and for carriers of one length."""
    return fit.description_length() + fit.unevenness() if fit.K else np.inf


def _sign_rows(features: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients of the distinct nearly +-1 rows that the starts lead to, and their
    misfits.

    The rows of `features` are orthogonal, with mean square 1.
    """
    F = features.astype(np.float32)
    count = features.shape[1]
    coefficients = np.sign(starts.astype(np.float32)) @ F.T / count
    for _ in range(ROUNDS):
        values = coefficients @ F
        pulls = np.clip(np.sign(values) - values, -LARGEST_PULL, LARGEST_PULL)
        coefficients += STEP * pulls @ F.T / count
    values = coefficients @ F
    rows = np.sign(values)
    variances = 1 - rows.mean(1) ** 2
    misses = np.minimum((values - rows) ** 2, LARGEST_PULL)
    # Each sign is judged apart, so that a rare one must fit too.
    sides = [(misses * side).sum(1) / (side.sum(1) + 1e-9) for side in (rows > 0, rows < 0)]
    misfits = np.where(variances > LEAST_VARIANCE, np.maximum(*sides), np.inf)
    order = np.argsort(misfits)[: np.count_nonzero(np.isfinite(misfits))]
    differences = (1 - np.abs(rows[order] @ rows[order].T) / count) / variances[order, None]
    distinct = order[~np.tril(differences < SAME_ROW, -1).any(1)]
    return coefficients[distinct], misfits[distinct]


def _evenest(rows: Floats, misfits: Floats, Y: Floats, size: int) -> tuple[list[int], bool]:
    """Choose up to `size` rows that fit and give carriers of like length, and say whether any has a
    substitute.
    """
    centred = rows - rows.mean(1, keepdims=True)
    gram = centred @ centred.T / Y.shape[1]
    cross = centred @ Y.T / Y.shape[1]

    def costs(choices: NDArray[np.intp]) -> Floats:
        grams = gram[choices[:, :, None], choices[:, None]]
        sound = np.linalg.eigvalsh(grams)[:, 0] > INDEPENDENT
        carriers = np.linalg.solve(grams[sound], cross[choices[sound]])
        logs = np.log((carriers**2).sum(2) + 1e-300)
        misfit = misfits[choices[sound]].mean(1)
        result = np.full(len(choices), np.inf)
        result[sound] = logs.std(1) + LENGTH_WEIGHT * logs.mean(1) + MISFIT_WEIGHT * misfit
        return result

    chosen: list[int] = []
    for i in range(len(rows)):
        if len(chosen) < size and costs(np.array([[*chosen, i]]))[0] < np.inf:
            chosen.append(i)
    while True:
        swaps = np.tile(chosen, (len(chosen), len(rows), 1))
        swaps[np.arange(len(chosen)), :, np.arange(len(chosen))] = np.arange(len(rows))
        table = costs(swaps.reshape(-1, len(chosen))).reshape(len(chosen), -1)
        place, best = np.unravel_index(table.argmin(), table.shape)
        if not table[place, best] < table[0, chosen[0]] - 1e-9:
            as_good = misfits < AS_GOOD * misfits[chosen, None] + 0.005
            return chosen, bool(((np.isfinite(table) & as_good).sum(1) > 1).any())
        chosen[place] = int(best)


def _bases(
    Y: Floats, fit: StudentFit, whitener: Floats, rng: np.random.Generator
) -> Iterator[Basis]:
    """Give one basis for each likely K."""
    quiet = np.argsort(fit.energies, kind="stable")[: Y.shape[1] // 2]
    quiet = rng.permutation(quiet)[:BLOCKS]
    middle = Y[:, quiet].mean(1, keepdims=True)
    white = whitener @ (Y[:, quiet] - middle)
    directions, spreads, _ = np.linalg.svd(white / len(quiet) ** 0.5, full_matrices=False)
    strong = int(np.count_nonzero(spreads > max(SIGNAL_SPREAD, 1e-3 * spreads[0])))
    size = min(strong + 1, fit.K + 2, int((spreads > 1e-6 * spreads[0]).sum()))
    reduce = directions[:, :size].T / spreads[:size, None]
    features = np.vstack([reduce @ white, np.ones(len(quiet))])
    drawn = rng.standard_normal((STARTS, size + 1)) @ features
    coefficients, misfits = _sign_rows(features, np.vstack([fit.bits[:, quiet], drawn]))
    good = min(int(np.count_nonzero(misfits < FITS)), ROWS_A_DIRECTION * size)
    if not good:
        return
    rows = np.sign(coefficients[:good] @ features)
    seen = 0
    for wanted in range(max(1, size - 2), size + 1):
        chosen, ambiguous = _evenest(rows, misfits[:good], Y[:, quiet], wanted)
        if len(chosen) > seen:
            filters = coefficients[chosen, :-1] @ reduce @ whitener
            seen = len(chosen)
            yield Basis(signs(filters @ (Y - middle) + coefficients[chosen, -1:]), ambiguous)


def _with_rare_rows_back(region: Region, fit: StudentFit) -> StudentFit:
    """Put back the rows that seldom change.

    The list of +-1 vectors is drawn from too few blocks to show a row that seldom changes.
    """
    while fit.K < BYTE and len(B := with_rare_row(region, fit)) > fit.K:
        trial = pruned(region, B, fit.weights)
        if trial.K <= fit.K or _selection_cost(trial) > _selection_cost(fit) + NO_WORSE:
            break
        fit = trial
    return fit


def _recombinations(fit: StudentFit) -> Iterator[Bits]:
    """Yield other ways to write the rows, each of which gives one carrier a more usual length.

    If row j takes one of its values only where row i takes one of its own, as the bits of a space
    do, then `b[i] - s b[j] + t` is a row of +-1 too, for some signs s and t. With that as row i,
    and `v[j] + s v[i]` as carrier j, the mark is the same but for a constant.
    """
    gram = fit.V.T @ fit.V
    energies = gram.diagonal()
    usual = np.median(energies)
    moves = []
    for i, j in itertools.permutations(range(fit.K), 2):
        for s in 1, -1:
            combined = energies[j] + energies[i] + 2 * s * gram[i, j]
            if combined < NEGLIGIBLE * usual:  # one carrier, whose bits two rows have shared
                moves.append((np.inf, i, j, s))
                continue
            gain = abs(np.log(energies[j] / usual)) - abs(np.log(combined / usual))
            if gain > UNEVEN:
                moves.append((gain, i, j, s))
    for _, i, j, s in sorted(moves, reverse=True)[:MOST_RECOMBINATIONS]:
        rows = [fit.bits[i] - s * fit.bits[j] + t for t in (1, -1)]
        B = fit.bits.copy()
        B[i] = signs(min(rows, key=lambda row: np.abs(row).sum()))
        yield B


def _recombined(region: Region, fit: StudentFit) -> StudentFit:
    """Take recombinations of the rows for as long as one of them lowers the selection cost."""
    for _ in range(fit.K):
        trials = (pruned(region, B) for B in _recombinations(fit))
        best = min(trials, key=_selection_cost, default=fit)
        if _selection_cost(best) > _selection_cost(fit) - NO_WORSE:
            break
        fit = _with_rare_rows_back(region, best)
    return fit


def resolved(region: Region, fit: StudentFit, rng: np.random.Generator) -> tuple[StudentFit, bool]:
    """Return the best way to write the rows, and whether it stays in doubt."""
    ambiguous = isotropic = False
    for _ in range(MOST_TRIES):
        before = _selection_cost(fit)
        whitener = fit.whitener
        if isotropic:  # a wrong fit takes part of the mark for noise, which its whitener then hides
            whitener = np.median(np.linalg.svd(whitener, compute_uv=False)) * np.eye(len(whitener))
        for basis in _bases(region.Y, fit, whitener, rng):
            trial = pruned(region, basis.bits)
            if _selection_cost(trial) < _selection_cost(fit) + NO_WORSE:
                fit = trial
                ambiguous = basis.ambiguous
        stuck = _selection_cost(fit) > before - NO_WORSE
        if stuck and (isotropic or fit.unevenness() <= UNEVEN):
            break
        isotropic = stuck
    return _recombined(region, _with_rare_rows_back(region, fit)), ambiguous
