"""Untangle rows that are not independent, as those of text or of a repeated payload are not.

Such a payload can be written in many ways, and alternation stops at any of them. But every true
row is a +-1 vector in the span of Y's rows and a constant. So list those vectors, and pick the ones
that give carriers of one length, as an embedder's are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats
from .robust import Robust

BLOCKS, STARTS, ROUNDS = 768, 384, 10
FITS = 0.16  # the largest misfit of a candidate row
LEAST_VARIANCE = 0.04  # of a row; with less it is a constant


class Basis(NamedTuple):
    bits: Bits
    ambiguous: bool  # other rows would fit as well


def _sign_rows(features: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """The coefficients of the distinct nearly +-1 rows that the starts lead to, and their misfits.

    The rows of `features` are orthogonal, with mean square 1.
    """
    F, count = features.astype(np.float32), features.shape[1]
    coefficients = np.sign(starts.astype(np.float32)) @ F.T / count
    for _ in range(ROUNDS):
        values = coefficients @ F
        # A loud block pulls no harder than a near miss does.
        coefficients += 1.5 * np.clip(np.sign(values) - values, -0.5, 0.5) @ F.T / count
    values = coefficients @ F
    rows = np.sign(values)
    variances = 1 - rows.mean(1) ** 2
    misses = np.minimum((values - rows) ** 2, 0.5)
    sides = [(misses * side).sum(1) / (side.sum(1) + 1e-9) for side in (rows > 0, rows < 0)]
    misfits = np.where(variances > LEAST_VARIANCE, np.maximum(*sides), np.inf)
    order = np.argsort(misfits)[: np.count_nonzero(np.isfinite(misfits))]
    differences = (1 - np.abs(rows[order] @ rows[order].T) / count) / variances[order, None]
    distinct = order[~np.tril(differences < 0.06, -1).any(1)]
    return coefficients[distinct], misfits[distinct]


def _evenest(rows: Floats, misfits: Floats, Y: Floats, size: int) -> tuple[list[int], list[bool]]:
    """Up to `size` rows that fit well and give carriers of like length; which have substitutes."""
    centred = rows - rows.mean(1, keepdims=True)
    gram, cross = centred @ centred.T / Y.shape[1], centred @ Y.T / Y.shape[1]

    def costs(choices: NDArray[np.intp]) -> Floats:
        grams = gram[choices[:, :, None], choices[:, None]]
        sound = np.linalg.eigvalsh(grams)[:, 0] > 0.01
        carriers = np.linalg.solve(grams[sound], cross[choices[sound]])
        logs = np.log((carriers**2).sum(2) + 1e-300)
        result = np.full(len(choices), np.inf)
        result[sound] = logs.std(1) + 0.3 * logs.mean(1) + 3 * misfits[choices[sound]].mean(1)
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
            as_good = misfits < 1.5 * misfits[chosen, None] + 0.005
            return chosen, ((np.isfinite(table) & as_good).sum(1) > 1).tolist()
        chosen[place] = int(best)


def rebased(
    Y: Floats, model: Robust, loudness: Floats, rng: np.random.Generator, *, evenly: bool
) -> Iterator[Basis]:
    """Yield a basis for each likely K. `loudness` is best taken from rows that hold no mark.

    A wrong model takes part of the mark for noise, and its whitener then hides that part.
    `evenly` weighs all directions alike instead.
    """
    whitener = model.whitener
    if evenly:
        whitener = np.median(np.linalg.svd(whitener, compute_uv=False)) * np.eye(len(Y))
    quiet = np.argsort(loudness, kind="stable")[: Y.shape[1] // 2]
    quiet = rng.permutation(quiet)[:BLOCKS]
    middle = Y[:, quiet].mean(1, keepdims=True)
    white = whitener @ (Y[:, quiet] - middle)
    directions, spreads, _ = np.linalg.svd(white / len(quiet) ** 0.5, full_matrices=False)
    size = min(
        int(np.count_nonzero(spreads > max(1.5, 1e-3 * spreads[0]))) + 1, len(model.bits) + 2
    )
    size = min(size, int((spreads > 1e-6 * spreads[0]).sum()))
    reduce = directions[:, :size].T / spreads[:size, None]
    features = np.vstack([reduce @ white, np.ones(len(quiet))])
    drawn = rng.standard_normal((STARTS, size + 1)) @ features
    coefficients, misfits = _sign_rows(features, np.vstack([model.bits[:, quiet], drawn]))
    good = min(int(np.count_nonzero(misfits < FITS)), 6 * size)
    rows, seen = np.sign(coefficients[:good] @ features), 0
    for wanted in range(max(1, size - 2), size + 1) if good else ():
        chosen, ambiguous = _evenest(rows, misfits[:good], Y[:, quiet], wanted)
        if len(chosen) > seen:
            filters, seen = coefficients[chosen, :-1] @ reduce @ whitener, len(chosen)
            values = filters @ (Y - middle) + coefficients[chosen, -1:]
            yield Basis(np.where(values < 0, -1, 1).astype(np.int8), any(ambiguous))
