"""Look for two-valued streams in Y, by independent component analysis of its quiet blocks.

A mark may lie in a few of the rows and a part of the blocks, where it is far easier to find than
in the whole. So there are many small looks, and they are worked on side by side.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Bits, Floats

WINDOW = 16  # rows in a narrow look
PARTS, PART_BLOCKS, WHOLE_BLOCKS = 4, 512, 1280
ROUNDS, WIDE_ROUNDS = 12, 40
PROMISING = 3.6  # a stream's score; those of photographs stay below 2.5, but for flat patches
GAP = 25.0
RAREST = 0.015  # the least share of the blocks that a stream's rarer value may have

Numbers = NDArray[np.intp]


class Streams(NamedTuple):
    """Filters whose outputs fall into two clusters, the best first."""

    filters: Floats  # n x rows
    thresholds: Floats  # n
    scores: Floats  # n: the squared half distance between the clusters, over their variance

    def bits(self, Y: Floats, count: int) -> Bits:
        below = self.filters[:count] @ Y < self.thresholds[:count, None]
        return 1 - 2 * below.view(np.int8)


class Look(NamedTuple):
    rows: slice
    blocks: slice
    sample: Floats  # the quiet ones among them
    streams: Streams

    @property
    def score(self) -> float:
        return float(self.streams.scores[0])


def _transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def _whiteners(centred: Floats, *, above_gap: bool = False) -> Floats:
    """Strongest direction first. An empty direction gets a row of zeros.

    With `above_gap`, so does every direction below the first great drop in strength.
    """
    variances, directions = np.linalg.eigh(centred @ _transposed(centred) / centred.shape[-1])
    variances, directions = variances[..., ::-1], directions[..., ::-1]
    filled = variances > 1e-11 * variances[..., :1]
    if above_gap:
        filled[..., 1:] &= np.cumprod(GAP * variances[..., 1:] > variances[..., :-1], -1) > 0
    gains = filled / np.sqrt(np.where(filled, variances, 1.0))
    return _transposed(directions * gains[..., None, :])


def _orthonormal(W: Floats) -> Floats:
    """Gram-Schmidt in the order of the rows' lengths, so that the surest rows move least."""
    order = np.argsort(-(W * W).sum(-1), axis=-1)
    Q, _ = np.linalg.qr(_transposed(np.take_along_axis(W, order[..., None], axis=-2)))
    return _transposed(Q)


def _thresholds(outputs: Floats) -> Floats:
    """For each centred stream, the threshold that leaves the least variance on its two sides."""
    ranked = np.sort(outputs[..., :: -(-outputs.shape[-1] // 768)], axis=-1)
    count = ranked.shape[-1]
    least = max(1, int(RAREST * count))
    below = np.arange(least, count - least + 1, dtype=np.float32)
    sums = np.cumsum(ranked, axis=-1)
    sums = sums[..., least - 1 : count - least] - sums[..., -1:] * (below / count)
    cuts = (sums * sums / (below * (count - below))).argmax(-1)[..., None] + least
    return np.asarray(
        np.take_along_axis(ranked, cuts + np.array([-1, 0]), -1).mean(-1, keepdims=True)
    )


def _scores(outputs: Floats, thresholds: Floats, origins: Floats) -> Floats:
    """`origins` are the outputs for a block of zeros."""
    count, above = outputs.shape[-1], outputs > thresholds
    share = np.clip(above.sum(-1) / count, 1 / count, 1 - 1 / count)
    balance = 4 * share * (1 - share)
    half_gap = 2 * np.einsum("...m,...m", outputs, above.astype(np.float32)) / count / balance
    within = np.einsum("...m,...m", outputs, outputs) / count - balance * half_gap**2
    # A coefficient that JPEG has left at zero in most blocks is on or off, not plus or minus.
    commoner = 2 * half_gap * np.where(share < 0.5, -share, 1 - share)
    on_or_off = (balance < 0.8) & (np.abs(origins - commoner) < 0.35 * half_gap)
    scores = np.where(on_or_off, 0.0, half_gap**2 / np.maximum(within, 1e-6))
    # A skewed tail splits well too, so an uneven split must leave a real valley between its sides.
    valley = (np.abs(outputs - thresholds) < np.float32(0.35 * half_gap[..., None])).sum(-1) / count
    return np.where(valley < 0.4 * np.minimum(share, 1 - share), scores, scores * balance)


def separate(
    samples: Floats,
    rng: np.random.Generator,
    *,
    strongest: int | None = None,
    above_gap: bool = False,
    rounds: int = ROUNDS,
) -> list[Streams]:
    """FastICA (Hyvarinen, 1999) with the cubic rule, on each rows x blocks matrix of a stack.

    It looks in every direction, or only in the `strongest` ones, or those `above_gap`.
    """
    means = samples.mean(-1, keepdims=True)
    centred = samples - means
    whiteners = _whiteners(centred, above_gap=above_gap)
    whiteners = whiteners[:, : max(1, whiteners.any((0, 2)).sum())][:, :strongest]
    Z = (whiteners @ centred).astype(np.float32)
    size, count = Z.shape[1:]
    filled, blocks = np.asarray(whiteners.any(-1))[:, None], np.ascontiguousarray(_transposed(Z))
    W = _orthonormal(rng.standard_normal((len(Z), size, size), np.float32))
    outputs, cubes = np.empty_like(Z), np.empty_like(Z)
    for _ in range(rounds):
        np.square(np.matmul(W, Z, out=outputs), out=cubes)
        cubes *= outputs
        W = _orthonormal(cubes @ blocks / count - 3 * W * filled)
    # Sources that are not independent need a step on their own, free of the others.
    np.matmul(W, Z, out=outputs)
    W = (outputs > _thresholds(outputs)).astype(np.float32) @ blocks
    W /= np.linalg.norm(W, axis=-1, keepdims=True) + 1e-30
    thresholds = _thresholds(np.matmul(W, Z, out=outputs))
    scores, found = _scores(outputs, thresholds, -(W @ whiteners @ means)[..., 0]), []
    for i, order in enumerate(np.argsort(-scores, axis=-1)):
        kept = order[np.abs(np.tril(W[i, order] @ W[i, order].T, -1)).max(1) < 0.9]
        filters = W[i, kept] @ whiteners[i]
        found.append(
            Streams(filters, (thresholds[i, kept] + filters @ means[i])[:, 0], scores[i, kept])
        )
    return found


def above_a_gap(sample: Floats, rng: np.random.Generator) -> Streams | None:
    """The streams of the strong directions alone, if they promise and the rest are far fainter.

    Rounding in a smooth cover is faint but exact. With it, any function of the bits is a stream.
    """
    if _whiteners(sample - sample.mean(1, keepdims=True), above_gap=True).any(1).all():
        return None
    streams = separate(sample[None], rng, above_gap=True)[0]
    return streams if streams.scores[0] >= PROMISING else None


def _quietest(loudness: Floats, share: float, most: int) -> Numbers:
    """The quiet `share` of the blocks, thinned evenly to at most `most`."""
    count = max(2, int(share * len(loudness)))
    quiet = np.sort(np.argpartition(loudness, count - 1)[:count])
    return quiet[np.linspace(0, count - 1, min(count, most)).astype(np.intp)]


def quiet_blocks(Y: Floats, share: float, most: int) -> Floats:
    """The blocks that lie nearest the middle of the quiet ones."""
    quiet = sample = Y[:, :: -(-int(share * Y.shape[1]) // (2 * most))]
    for _ in range(2):
        mean = quiet.mean(1, keepdims=True)
        loudness = ((_whiteners(quiet - mean) @ (sample - mean)) ** 2).sum(0)
        quiet = sample[:, _quietest(loudness, share, most)]
    return quiet


def _parts(M: int, L: int) -> list[slice]:
    size = M // PARTS
    starts = range(0, PARTS * size, size) if size >= 12 * min(L, WINDOW) else []
    return [slice(start, start + size) for start in starts]


def _relative_squares(Y: Floats) -> Floats:
    squares = Y - np.median(Y[:, :: -(-Y.shape[1] // 128)], axis=1, keepdims=True)
    squares *= squares
    squares *= 1 / (squares.mean(1, keepdims=True) + 1e-300)
    return squares


def narrow_looks(Y: Floats, rng: np.random.Generator) -> list[Look]:
    """In each window of rows, over all the blocks and over each part of them."""
    L, M = Y.shape
    width = min(L, WINDOW)
    tops = sorted({*range(0, L - width, width // 2 or 1), L - width})
    squares = _relative_squares(Y)
    loudness, looks = squares.sum(0), []
    for spans, share, most in ([slice(0, M)], 0.5, WHOLE_BLOCKS), (_parts(M, L), 0.6, PART_BLOCKS):
        places = [(slice(top, top + width), blocks) for blocks in spans for top in tops]
        samples = []
        for rows, blocks in places:
            if L >= 2 * WINDOW:  # the rows outside say how loud the host is, whatever the bits are
                outside = loudness[blocks] - squares[rows, blocks].sum(0)
                samples.append(Y[rows, blocks].take(_quietest(outside, share, most), axis=1))
            else:
                samples.append(quiet_blocks(Y[rows, blocks], 0.85, most))
        if samples:
            found = separate(np.stack(samples), rng)
            looks += [Look(*place, samples[i], found[i]) for i, place in enumerate(places)]
    return looks


def wide_looks(Y: Floats, rng: np.random.Generator) -> Iterator[Look]:
    """In many rows at once, for a mark of more carriers than a window can separate."""
    L, M = Y.shape
    if L <= WINDOW:
        return
    # Such a mark keeps some window of rows about as loud in the quietest blocks as in most.
    windows = np.add.reduceat(_relative_squares(Y[:, :: -(-M // 2048)]), range(0, L - 8, WINDOW))
    low, middle = np.quantile(windows, [0.05, 0.5], axis=1)
    if (low < 0.33 * middle).all():
        return
    # A cover is loudest in its first rows, and it is often better to do without them.
    for rows in [slice(L // 4, L)] * (L > 2 * WINDOW) + [slice(0, L)]:
        sample = quiet_blocks(Y[rows], 0.85, 4096)
        yield Look(rows, slice(0, M), sample, separate(sample[None], rng, rounds=WIDE_ROUNDS)[0])
