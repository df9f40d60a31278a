"""A mark shows faintly in views near its own. Use what was found to move to that one."""

import numpy as np
from numpy.typing import NDArray

from ..blind.fit.student import StudentModel, unevenness
from ..blind.readout import UNDECIDED, RecoveredMark
from ..media.images.picture import Picture
from .excerpts import Excerpt
from .find import MarkInView, find_in, simplest
from .grid import likeliest_origin, own_origin
from .views import BlockSample, BlockView, every_mix, sample_in

# Set on the benchmark `scan-others`.
CLEARER = 1.1  # times the signal-to-noise ratio, for which another view is worth a search
USUAL_MIX = 2.0  # how much clearer another must be; a mark in luma is in every colour too
NEXT_TO_NONE = 0.003  # an error rate that a guess at the gain could only raise
SAME_BLOCKS = 0.9  # the share of the marked blocks that a better view must show too
CHANCE_UNEVENNESS = 0.03
COMPARED_BLOCKS = 2048
MOST_SAMPLES_OFF = 3
NARROW = 22  # rows; off its grid, a picture's mark spreads over more
LEAKAGE = 0.3  # of the strongest carrier's energy: a fainter one may be a neighbour's share
REPEATED = 0.6  # the covariance of one row with another a block later; fair bits have under 0.1
BEYOND_CHANCE = 6.0  # the squared standard score of a carrier's coefficient


def _compared_blocks(seen: BlockSample, reading: RecoveredMark) -> NDArray[np.intp]:
    """Return the first marked blocks, with room for a block on each side."""
    stop = min(COMPARED_BLOCKS, seen.sample.shape[1] - 2, len(reading.marked) - 1)
    return 1 + np.flatnonzero(reading.marked[1:stop])


def _clarity(excerpt: Excerpt, view: BlockView, find: MarkInView) -> float:
    """Return the mean signal-to-noise ratio of a find's bits, in another view."""
    if (seen := sample_in(excerpt, view)) is None:
        return 0.0
    blocks = _compared_blocks(seen, find.reading)
    if len(blocks) < 4 * sum(find.V.shape):
        return 0.0
    Y = seen.sample[find.reading.band].take(blocks, axis=1)
    B = find.reading.bits.take(blocks, axis=1)
    snr = StudentModel(Y).settled(B, 2).snr() if Y.any() else np.empty(0)
    return float(np.mean(snr)) if len(snr) else 0.0


def _is_better(second: MarkInView, first: MarkInView) -> bool:
    """Say whether the second find is better than the first.

    Error rates compare only for one K. A wrong K shows in carriers of unequal length.
    """
    if second.reading.marked.sum() < SAME_BLOCKS * first.reading.marked.sum():
        return False
    if second.V.shape[1] == first.V.shape[1]:
        return second.error_rate <= first.error_rate
    return first.V.shape[1] == 1 or unevenness(second.V) < unevenness(first.V) + CHANCE_UNEVENNESS


def in_clearest_view(excerpt: Excerpt, find: MarkInView) -> MarkInView:
    """Read a mark again, in the view that shows it best.

    A mark in blue shows in luma too, and one that follows the texture shows as it is.
    """
    view = find.seen.view
    others = [view.reframed(channels=mix) for mix in every_mix(excerpt)]
    if view.equalised or find.error_rate > NEXT_TO_NONE:
        others.append(view._replace(equalised=not view.equalised))
    clarity = {other: _clarity(excerpt, other, find) for other in {view, *others}}
    for other in clarity:
        if excerpt.kind == "image" and other.framing.channels is None:
            clarity[other] *= USUAL_MIX
    best = max(others, key=clarity.__getitem__)
    second = find_in(excerpt, best) if clarity[best] > CLEARER * clarity[view] else None
    return second if second is not None and _is_better(second, find) else find


def _carrier_cost(excerpt: Excerpt, view: BlockView, find: MarkInView, lag: int) -> float:
    """Return the nats that describe what each frame owes to a find's bits, its own and its
    neighbours'.

    It is least on the mark's own frames. The find's frame m is the view's frame m + `lag`.
    """
    if (seen := sample_in(excerpt, view)) is None:
        return np.inf
    energies = (find.V**2).sum(0)
    bits = find.reading.bits
    bits = bits[(energies > LEAKAGE * energies.max()) & (np.ptp(bits, axis=1) > 0)]
    blocks = _compared_blocks(seen, find.reading)
    B = np.vstack([bits.take(blocks + step, axis=1) for step in (0, -1, 1)])
    if not len(B) or len(blocks) < 2 * (len(B) + len(seen.sample)):
        return np.inf
    fit = StudentModel(seen.sample.take(blocks + lag, axis=1)).settled(B, 2)
    scores = len(blocks) * fit.V**2 * fit.novelty() / fit.variances[:, None]
    return float(np.log(np.maximum(scores / BEYOND_CHANCE, 1)).sum() / 2)


def _on_nearest_frame(excerpt: Excerpt, find: MarkInView) -> MarkInView:
    """Move a find to the exact start of its frames.

    A sound's volume places the frame only to a few samples. The bits place it exactly.
    """
    view = find.seen.view
    costs = {}
    for step in sorted(range(-MOST_SAMPLES_OFF, MOST_SAMPLES_OFF + 1), key=abs):
        lag, origin = divmod(view.framing.first_sample + step, view.framing.length)
        moved = view.reframed(origin=origin)
        costs[moved] = _carrier_cost(excerpt, moved, find, lag)
    best = min(costs, key=costs.__getitem__)
    if best == view:
        return find
    return find_in(excerpt, best) or find


def on_best_grid(excerpt: Excerpt, find: MarkInView) -> MarkInView:
    if excerpt.kind == "audio":
        find = _on_nearest_frame(excerpt, find)
        origins = [own_origin(excerpt)]
    elif len(find.V) <= NARROW:
        if find.seen.view.framing.origin == own_origin(excerpt):
            return find
        origins = [own_origin(excerpt)]
    else:
        likeliest = likeliest_origin(excerpt, find.seen.view.framing, marked=True)
        origins = [own_origin(excerpt), likeliest]
    views = dict.fromkeys(find.seen.view.reframed(origin=origin) for origin in origins)
    finds = (find if view == find.seen.view else find_in(excerpt, view) for view in views)
    return simplest([*filter(None, finds), find])


def doubted_if_off_grid(find: MarkInView) -> MarkInView:
    """Lower the quality of a find that may be on the wrong grid.

    A cover that was once a JPEG can show a mark on that old grid, and hide it on its own.

    Each block then holds parts of several of the mark's, so one row repeats another a block later.
    """
    medium = find.seen.excerpt.medium
    framing = find.seen.view.framing
    if not isinstance(medium, Picture) or framing.origin == own_origin(find.seen.excerpt):
        return find
    B = find.reading.bits[:, : 4 * COMPARED_BLOCKS].astype(np.float32)
    B -= B.mean(1, keepdims=True)
    _, across = medium.grid(framing)
    others = ~np.eye(len(B), dtype=np.bool_)
    covariances = [B[:, lag:] @ B[:, :-lag].T / B.shape[1] for lag in (1, across)]
    if max(np.abs(each[others]).max(initial=0) for each in covariances) < REPEATED:
        return find
    quality = np.minimum(find.reading.quality, UNDECIDED)
    return find._replace(reading=find.reading._replace(quality=quality))
