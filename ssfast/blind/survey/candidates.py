"""Where to look for a mark: ICA in windows of the rows, over all the blocks or a part of them.

A mark may lie in a few of the rows and a part of the blocks, where it is far easier to find than
in the whole.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.checks import Bits, Floats
from ..ica import Streams, find_streams, principal_whiteners, quiet_blocks, quietest
from ..preparation import UsableBlocks
from ..problem import Request, subsample

WINDOW = 16  # rows
PARTS = 4
SHORT_PAYLOADS = 500, 250  # blocks at the very start
LEAST_BLOCKS_A_ROW = 12  # in a part; with fewer, ICA finds streams in noise
CANDIDATE_SCORE = 3.6  # a stream's score; those of photographs stay below 2.5, but for flat patches
WIDE_CANDIDATE_SCORE = 2.7  # in all the rows, where more blocks are used and chance scores less
NEARLY_AS_GOOD = 0.85  # of the best stream's score
NOISELESS = 10.0  # a score so high that the stream may owe it to rounding
MOST_FOLLOWED = 3  # of the windows
QUIET_SHARE = 0.85  # of the blocks, where the mark itself adds to their loudness
WIDE_ROUNDS, WIDE_BLOCKS = 40, 4096
EVEN_LOUDNESS = 0.33  # a window's 5th percentile over its median, above which a mark may fill it


class Thinning(NamedTuple):
    share: float  # of the blocks, the quietest first
    most: int


WHOLE, PART, START = Thinning(0.5, 1280), Thinning(0.6, 512), Thinning(0.85, 512)


class Candidate(NamedTuple):
    rows: slice
    blocks: slice
    sample: Floats  # the quiet ones among them
    streams: Streams

    @property
    def score(self) -> float:
        return float(self.streams.scores[0])


def _relative_squares(Y: Floats) -> Floats:
    squares = Y - np.median(subsample(Y, 128), axis=1, keepdims=True)
    squares *= squares
    squares *= 1 / (squares.mean(1, keepdims=True) + 1e-300)
    return squares


def _in_windows(
    Y: Floats, squares: Floats, spans: list[slice], thinning: Thinning, rng: np.random.Generator
) -> list[Candidate]:
    """Return the best window in each of these spans of the blocks, the best first."""
    L = len(Y)
    width = min(len(Y), WINDOW)
    tops = sorted({*range(0, L - width, width // 2 or 1), L - width})
    places = [(slice(top, top + width), blocks) for blocks in spans for top in tops]
    loudness = squares.sum(0)
    samples = []
    for rows, blocks in places:
        if L >= 2 * WINDOW:  # the rows outside say how loud the host is, whatever the bits are
            outside = loudness[blocks] - squares[rows, blocks].sum(0)
            samples.append(Y[rows, blocks].take(quietest(outside, *thinning), axis=1))
        else:
            samples.append(quiet_blocks(Y[rows, blocks], QUIET_SHARE, thinning.most))
    found = find_streams(np.stack(samples), rng)
    every = [Candidate(*place, samples[i], found[i]) for i, place in enumerate(places)]
    by_span = (every[first : first + len(tops)] for first in range(0, len(every), len(tops)))
    best = [max(windows, key=lambda window: window.score) for windows in by_span]
    return sorted(best, key=lambda candidate: -candidate.score)


def _narrow(sample: UsableBlocks, rng: np.random.Generator) -> Iterator[Candidate]:
    Y = sample.Y
    L, M = Y.shape
    squares = _relative_squares(Y)
    yield from _in_windows(Y, squares, [slice(0, M)], WHOLE, rng)
    size = M // PARTS
    if size >= LEAST_BLOCKS_A_ROW * min(L, WINDOW):
        parts = [slice(start, start + size) for start in range(0, PARTS * size, size)]
        yield from _in_windows(Y, squares, parts, PART, rng)
    for length in SHORT_PAYLOADS:
        count = int(np.searchsorted(sample.places, length))
        if LEAST_BLOCKS_A_ROW * min(L, WINDOW) / 2 <= count < 0.8 * M:
            yield from _in_windows(Y, squares, [slice(0, count)], START, rng)


def _wide(Y: Floats, rng: np.random.Generator) -> Iterator[Candidate]:
    """Look for candidates in many rows at once, for a mark of more carriers than a window can
    separate.
    """
    L, M = Y.shape
    if L <= WINDOW:
        return
    squares = _relative_squares(subsample(Y, 2048))
    windows = np.add.reduceat(squares, range(0, L - WINDOW // 2, WINDOW))
    low, middle = np.quantile(windows, [0.05, 0.5], axis=1)
    if (low < EVEN_LOUDNESS * middle).all():
        return
    # A cover is loudest in its first rows, and it is often better to do without them.
    for first in (L // 4, 0) if L > 2 * WINDOW else (0,):
        sample = quiet_blocks(Y[first:], QUIET_SHARE, WIDE_BLOCKS)
        (streams,) = find_streams(sample[None], rng, rounds=WIDE_ROUNDS)
        yield Candidate(slice(first, L), slice(0, M), sample, streams)


def candidates(sample: UsableBlocks, request: Request) -> Iterator[Candidate]:
    """Yield the candidates for a mark, the likeliest first, each only when it is asked for.

    A mark of known K may be fainter.
    """
    followed = 0
    for candidate in _narrow(sample, request.rng):
        request.note_score(candidate.score / (candidate.score + CANDIDATE_SCORE))
        if candidate.score >= CANDIDATE_SCORE:
            yield candidate
            followed += 1
        if followed == MOST_FOLLOWED:
            break
    if request.wide:
        for candidate in _wide(sample.Y, request.rng):
            if request.K is not None or candidate.score >= WIDE_CANDIDATE_SCORE:
                yield candidate


def _above_a_gap(sample: Floats, rng: np.random.Generator) -> Streams | None:
    """Return the streams of the strong directions alone, if they promise and the rest are far
    fainter.

    Rounding in a smooth cover is faint but exact. With it, any function of the bits is a stream.
    """
    if principal_whiteners(sample - sample.mean(1, keepdims=True), above_gap=True).any(1).all():
        return None
    (streams,) = find_streams(sample[None], rng, above_gap=True)
    return streams if streams.scores[0] >= CANDIDATE_SCORE else None


def first_bits(Y: Floats, candidate: Candidate, rng: np.random.Generator) -> Bits:
    """Return the bits of a candidate's good streams, in its blocks."""
    Y = Y[:, candidate.blocks]
    streams = None
    if candidate.score > NOISELESS:
        streams = _above_a_gap(subsample(Y, 2048), rng)
    if streams is None:
        Y = Y[candidate.rows]
        streams = _above_a_gap(candidate.sample, rng) or candidate.streams
    least = min(CANDIDATE_SCORE, NEARLY_AS_GOOD * streams.scores[0])
    return streams.bits(Y, int((streams.scores >= least).sum()))
