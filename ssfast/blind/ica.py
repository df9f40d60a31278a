"""Find two-valued streams by independent component analysis of the quiet blocks.

It is FastICA with the cubic rule (Hyvarinen, "Fast and robust fixed-point algorithms for
independent component analysis", 1999): on white data z, w <- E[z (w'z)^3] - 3 w.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Bits, Floats
from ..kernels.algebra.ica import (
    HALF_GAP,
    NEAR,
    POWER,
    SHARE_ABOVE,
    SHARE_NEAR,
    THRESHOLD,
    fast_ica,
)
from .problem import signs, subsample

# Set on the `scan` benchmark.
ROUNDS = 12
EMPTY = 1e-11  # of the strongest direction's variance: less is rounding
VARIANCE_GAP = 25.0  # the ratio of two successive variances that parts a mark from a smooth cover
SAME_STREAM = 0.9  # the correlation from which two streams count as one
UNEVEN_SPLIT = 0.8  # 4 p (1 - p), for the share p of the blocks above the threshold
DEEP_VALLEY = 0.4  # the most blocks NEAR the threshold, over those in the smaller cluster


class Streams(NamedTuple):
    """Filters whose outputs fall into two clusters, the best first."""

    filters: Floats  # n x rows
    thresholds: Floats  # n
    centres: Floats  # n: the mean outputs
    scores: Floats  # n: the squared half distance between the clusters, over their variance

    def bits(self, Y: Floats, count: int, *, balanced: bool = False) -> Bits:
        """Return the bits of the best `count` streams.

        `balanced` cuts at the centre, which suits a faint one.
        """
        cuts = self.centres if balanced else self.thresholds
        return signs(self.filters[:count] @ Y - cuts[:count, None])


def _transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def principal_whiteners(Y: Floats, *, above_gap: bool = False) -> Floats:
    """Return the whitener along the principal axes, for a matrix or a stack.

    Strongest direction first; an empty one gets a row of zeros.

    With `above_gap`, so does every direction below the first VARIANCE_GAP.
    """
    variances, directions = np.linalg.eigh(Y @ _transposed(Y) / Y.shape[-1])
    variances, directions = variances[..., ::-1], directions[..., ::-1]
    filled = variances > EMPTY * variances[..., :1]
    if above_gap:
        no_gap = VARIANCE_GAP * variances[..., 1:] > variances[..., :-1]
        filled[..., 1:] &= np.logical_and.accumulate(no_gap, axis=-1)
    gains = 1 / np.sqrt(np.where(filled, variances, np.inf))
    return _transposed(directions * gains[..., None, :])


def _scores(splits: Floats, origins: Floats) -> Floats:
    """Score how clearly each stream is two-valued.

    `origins` are the outputs for a block of zeros. A Gaussian stream scores 1.75.
    """
    share, half_gap = splits[SHARE_ABOVE], splits[HALF_GAP]
    balance = 4 * share * (1 - share)
    within = splits[POWER] - balance * half_gap**2
    # A coefficient that JPEG has left at zero in most blocks is on or off, not plus or minus.
    commoner = 2 * half_gap * np.where(share < 0.5, -share, 1 - share)
    on_or_off = (balance < UNEVEN_SPLIT) & (np.abs(origins - commoner) < NEAR * half_gap)
    scores = np.where(on_or_off, 0.0, half_gap**2 / np.maximum(within, 1e-6))
    # A skewed tail splits well too, so an uneven split must leave a real valley between its sides.
    has_valley = splits[SHARE_NEAR] < DEEP_VALLEY * np.minimum(share, 1 - share)
    return np.where(has_valley, scores, scores * balance)


def find_streams(
    samples: Floats,
    rng: np.random.Generator,
    *,
    strongest: int | None = None,
    above_gap: bool = False,
    rounds: int = ROUNDS,
) -> list[Streams]:
    """Find two-valued streams by ICA, for each rows x blocks matrix of a stack.

    It looks in every direction, or only in the `strongest` ones, or in those `above_gap`.
    """
    means = samples.mean(-1, keepdims=True)
    centred = samples - means
    whiteners = principal_whiteners(centred, above_gap=above_gap)
    sizes = np.clip(np.count_nonzero(whiteners.any(-1), axis=1), 1, strongest).tolist()
    whiteners = whiteners[:, : max(sizes)]
    white = (whiteners @ centred).astype(np.float32)
    W = np.zeros((len(white), max(sizes), max(sizes)), np.float32)
    splits = np.zeros((5, *W.shape[:2]), np.float32)
    for i, size in enumerate(sizes):
        own = rng.standard_normal((size, size), np.float32)
        fast_ica(white[i, :size], rounds, own, splits[:, i, :size])
        W[i, :size, :size] = own
    filters = W @ whiteners
    centres = (filters @ means)[..., 0]
    scores = _scores(splits, -centres)
    found = []
    for i, size in enumerate(sizes):
        order = np.argsort(-scores[i, :size])
        repeats = np.abs(np.tril(W[i, order] @ W[i, order].T, -1)).max(1)
        kept = order[repeats < SAME_STREAM]
        thresholds = splits[THRESHOLD, i, kept] + centres[i, kept]
        found.append(Streams(filters[i, kept], thresholds, centres[i, kept], scores[i, kept]))
    return found


def quietest(loudness: Floats, share: float, most: int) -> NDArray[np.intp]:
    """Return the quiet `share` of the blocks, thinned evenly to at most `most`."""
    count = max(2, int(share * len(loudness)))
    quiet = np.sort(np.argpartition(loudness, count - 1)[:count])
    return quiet[np.linspace(0, count - 1, min(count, most)).astype(np.intp)]


def quiet_blocks(Y: Floats, share: float, most: int) -> Floats:
    """Return the blocks that lie nearest the middle of the quiet ones."""
    quiet = sample = subsample(Y, int(2 * most / share))
    for _ in range(2):
        mean = quiet.mean(1, keepdims=True)
        loudness = ((principal_whiteners(quiet - mean) @ (sample - mean)) ** 2).sum(0)
        quiet = sample[:, quietest(loudness, share, most)]
    return quiet
