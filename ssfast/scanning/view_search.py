"""Give a file's views to blind recovery in turn, and choose among what they show."""

import numpy as np

from ..blind.problem import NoteScore, subsample
from ..media.framing import Weights
from .excerpts import Excerpt
from .find import MarkInView, find_in, simplest
from .refinement import COMPARED_BLOCKS, doubted_if_off_grid, in_clearest_view, on_best_grid
from .views import single_channels, sizes_with_enough_blocks, views

# Set on the benchmark `scan-others`.
CLEAR = 0.08  # the expected error rate below which a find ends the search
SAME_MARK = 0.5  # the correlation of two rows


def _find_of_size(
    excerpt: Excerpt, size: int | None, note_score: NoteScore, *, thorough: bool
) -> MarkInView | None:
    finds = []
    for view in views(excerpt, size):
        plain = view.framing.channels is None and not view.equalised
        find = find_in(excerpt, view, wide=plain or thorough, note_score=note_score)
        if find is not None:
            finds.append(find)
            if find.error_rate < CLEAR:
                break
    if not finds:
        return None
    # A view that shows only the easy blocks has few errors, but it gives few right bits.
    best = max(finds, key=lambda find: find.reading.marked.sum() * (0.5 - find.error_rate) ** 2)
    return on_best_grid(excerpt, in_clearest_view(excerpt, best))


def _are_alike(first: MarkInView, second: MarkInView) -> bool:
    both = first.reading.marked & second.reading.marked
    if not both.any():
        return False
    rows = [subsample(find.reading.bits[:, both], COMPARED_BLOCKS) for find in (first, second)]
    ours, theirs = (B - B.mean(1, keepdims=True) for B in rows)
    return bool(np.abs(ours @ theirs.T).max() > SAME_MARK * ours.shape[1])


def _clearest_of_separate(excerpt: Excerpt, find: MarkInView) -> MarkInView:
    """Read a find again in each channel by itself.

    If different channels hold different marks, a find in a mix of them is of several.
    """
    view = find.seen.view
    singles = (find_in(excerpt, view.reframed(channels=mix)) for mix in single_channels(excerpt))
    distinct: list[MarkInView] = []
    for single in sorted(filter(None, singles), key=lambda single: single.error_rate):
        if not any(_are_alike(single, earlier) for earlier in distinct):
            distinct.append(single)
    others = tuple(other.seen.view.framing.channels or () for other in distinct[1:])
    return distinct[0]._replace(other_channels=others) if others else find


def _in_mix(excerpt: Excerpt, find: MarkInView, mix: Weights | None) -> MarkInView | None:
    view = find.seen.view
    return find if view.framing.channels == mix else find_in(excerpt, view.reframed(channels=mix))


def best_find(excerpt: Excerpt, note_score: NoteScore, *, thorough: bool) -> MarkInView | None:
    sizes = sizes_with_enough_blocks(excerpt, thorough=thorough)
    by_size = (_find_of_size(excerpt, size, note_score, thorough=thorough) for size in sizes)
    finds = [find for find in by_size if find is not None]
    if not finds:
        return None
    # Their energies can be compared only in one mix of the channels.
    mix = min(finds, key=lambda find: find.error_rate).seen.view.framing.channels
    in_mix = (_in_mix(excerpt, find, mix) for find in finds)
    best = simplest([find for find in in_mix if find is not None])
    return doubted_if_off_grid(_clearest_of_separate(excerpt, best) if thorough else best)
