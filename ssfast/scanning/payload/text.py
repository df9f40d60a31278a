"""Read rows of unknown order and sign as text, laid out block by block or carrier by carrier."""

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.checks import Flags
from .latin import log_chances, mean_log_chance

# Set on the benchmark `scan-text`.
TEXT = -5.0  # the least mean log chance of a byte
FEWEST_BYTES, FEWEST_DISTINCT = 16, 8
COMMONEST = 0.4  # the largest share of one byte; rows that seldom change make "eeee"
SHORT_CYCLE = 7  # bytes; the even areas of a logo make "elelel"
TOP_BIT_BIAS = 0.4  # the least mean of the top bits of text, as +-1, even with many accents
CLIMBED_BYTES, CHECKED_BYTES = 320, 4096
STARTS = 24
MOST_ROWS = 16
CONTEXT = 5  # bytes on each side of a join between two rows
MOST_JOINED = 8  # rows whose every order is tried

Bytes = NDArray[np.uint8]


class Arrangement(NamedTuple):
    """An order and signs for the rows: place k takes row order[k], inverted where flips[k]."""

    order: NDArray[np.intp]
    flips: Flags


def is_text(data: Bytes) -> bool:
    sample = data[:CHECKED_BYTES]
    counts = np.bincount(sample, minlength=1)
    varied = np.count_nonzero(counts) >= FEWEST_DISTINCT and counts.max() <= COMMONEST * len(sample)
    if len(sample) < FEWEST_BYTES or not varied:
        return False
    repeats = max((sample[lag:] == sample[:-lag]).mean() for lag in range(1, SHORT_CYCLE + 1))
    return bool(repeats <= COMMONEST and mean_log_chance(sample) > TEXT)


def arranged(ones: Flags, arrangement: Arrangement) -> Bytes:
    """Return the bytes block by block, for one arrangement or a stack of them.

    A last part of a byte is left out.
    """
    bits = (ones[arrangement.order] ^ arrangement.flips[..., None]).swapaxes(-1, -2)
    flat = bits.reshape(*bits.shape[:-2], -1)
    return np.packbits(flat[..., : ones.size // 8 * 8], axis=-1)


def _neighbours(K: int) -> Arrangement:
    """List the changes to an arrangement that swap two places or none, and invert
    either or both.
    """
    orders, flips = [], []
    for i, j in itertools.combinations_with_replacement(range(K), 2):
        inversions = [(True, True)] if i == j else itertools.product([False, True], repeat=2)
        for inverted in inversions:
            orders.append(np.arange(K))
            orders[-1][[i, j]] = j, i
            flips.append(np.zeros(K, np.bool_))
            flips[-1][[i, j]] = inverted
    return Arrangement(np.array(orders), np.array(flips))


def _climbed(ones: Flags, start: Arrangement, moves: Arrangement) -> tuple[float, Arrangement]:
    score = -math.inf
    while True:
        nearby = Arrangement(start.order[moves.order], start.flips[moves.order] ^ moves.flips)
        scores = mean_log_chance(arranged(ones, nearby))
        if not scores.max() > score:
            return score, start
        best = scores.argmax()
        score = scores[best]
        start = Arrangement(nearby.order[best], nearby.flips[best])


def _has_top_bits(ones: Flags) -> bool:
    """Say whether one bit in eight is nearly constant. It spares random bits the search."""
    K, M = ones.shape
    period = 8 // math.gcd(K, 8)  # blocks, after which the bytes begin in the same rows again
    means = 2 * ones[:, : M // period * period].reshape(K, -1, period).mean(1) - 1
    return bool(np.count_nonzero(np.abs(means) > TOP_BIT_BIAS) >= K * period // 8)


def block_by_block(ones: Flags, rng: np.random.Generator, starts: int = STARTS) -> Bytes | None:
    """Read the bits as text that runs block by block. `ones` is K x M, and True for +1."""
    K = len(ones)
    if K > MOST_ROWS or ones.size < 8 * FEWEST_BYTES or not _has_top_bits(ones):
        return None
    first = ones[:, : 8 * CLIMBED_BYTES // K]
    moves = _neighbours(K)
    count = min(starts, math.factorial(K) << K)
    drawn = (Arrangement(rng.permutation(K), rng.random(K) < 0.5) for _ in range(count))
    peaks = [_climbed(first, start, moves) for start in drawn]
    _, best = max(peaks, key=lambda peak: peak[0])
    if K > 1:  # more of the text settles what its start leaves open
        _, best = _climbed(ones[:, : 8 * CHECKED_BYTES // K], best, moves)
    data = arranged(ones, best)
    return data if is_text(data) else None


def _as_one_stream(row: Flags) -> tuple[Flags, int] | None:
    """Return a row with its likeliest sign, and the bit at which its first whole byte starts."""
    choices = [(signed, phase) for signed in (row, ~row) for phase in range(8)]
    count = min((len(row) - 7) // 8, CHECKED_BYTES)
    data = np.array([np.packbits(signed[phase : phase + 8 * count]) for signed, phase in choices])
    best = int(mean_log_chance(data).argmax())
    return choices[best] if is_text(data[best]) else None


def _log_chance_after(counts: Counter[bytes], before: bytes, after: bytes) -> float:
    """Rate how likely one piece is after another, by the text's own substrings, each length
    smoothed towards the next shorter one.
    """
    total = 0.0
    text = before + after
    for end in range(len(before), len(text)):
        chance = math.exp(log_chances()[text[end - 1], text[end]])
        for start in range(end - 1, max(end - 2 * CONTEXT, 0) - 1, -1):
            chance = (counts[text[start : end + 1]] + 2 * chance) / (counts[text[start:end]] + 2)
        total += math.log(chance)
    return total


def _joined(rows: list[Flags], phases: list[int]) -> list[int]:
    """Return the order in which each row's end leads best into the next one's start."""
    K, M = len(rows), len(rows[0])
    texts = [
        np.packbits(row[phase:])[: (M - phase) // 8].tobytes()
        for row, phase in zip(rows, phases, strict=True)
    ]
    known = b"\0".join(text[: CHECKED_BYTES // K] for text in texts)
    lengths = range(1, 2 * CONTEXT + 2)
    counts = Counter(known[at : at + n] for n in lengths for at in range(len(known) - n + 1))
    links = np.full((K + 1, K), -1e6)  # the last row is for starting with each
    for first, second in itertools.permutations(range(K), 2):
        cut = np.r_[
            rows[first][phases[first] + 8 * len(texts[first]) :], rows[second][: phases[second]]
        ]
        if len(cut) % 8 == 0:
            after = np.packbits(cut).tobytes() + texts[second][:CONTEXT]
            links[first, second] = _log_chance_after(counts, texts[first][-2 * CONTEXT :], after)
    for row in np.flatnonzero(np.array(phases) == 0):
        links[K, row] = _log_chance_after(counts, b". ", texts[row][:CONTEXT])
    orders = np.array(list(itertools.permutations(range(K))))
    scores = links[K, orders[:, 0]] + links[orders[:, :-1], orders[:, 1:]].sum(1)
    return list(orders[scores.argmax()])


def carrier_by_carrier(ones: Flags) -> Bytes | None:
    K, M = ones.shape
    if not 1 < K <= MOST_JOINED or M < 8 * FEWEST_BYTES + 7:
        return None
    streams = []
    for row in ones:
        if (stream := _as_one_stream(row)) is None:
            return None
        streams.append(stream)
    rows = [row for row, _ in streams]
    phases = [phase for _, phase in streams]
    flat = np.concatenate([rows[number] for number in _joined(rows, phases)])
    data = np.packbits(flat[: len(flat) // 8 * 8])
    return data if is_text(data) else None
