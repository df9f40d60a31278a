"""A blind problem: what is asked, its sample, and the canonical form of its answer."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import (
    Bits,
    Flags,
    Floats,
    Progress,
    Reals,
)
from ..core.integers import ceil_div

SAMPLE_RUNS, RUN = 16, 512  # a large Y is surveyed in runs of consecutive blocks
MOST_OUTLIERS = 100  # blocks; the shortest payload has twice as many
OUTLIER_RATIO = 100.0  # times the size of the loudest of the other blocks
LARGE_CONSTANT = 10  # a row's mean over its deviation, from which the mean costs digits

BlindMethod = Literal["isd", "igls", "isic", "jade"]
# Hears the score of each candidate, from 0 to 1. The first is of all the usable blocks.
NoteScore = Callable[[float], object]


class Request(NamedTuple):
    """What the caller has asked for, checked, and in the units of the prepared Y."""

    rng: np.random.Generator
    method: BlindMethod = "isd"
    K: int | None = None
    initial: Reals | None = None  # int8 bits, or float64 carriers
    noise_whitener: Floats | None = None
    seeds: tuple[int, ...] = ()  # one for each start
    restart: bool = False  # make the starts even if the survey has found K carriers
    wide: bool = True  # also look for more carriers than a window of the rows can separate
    max_iter: int = 50
    workers: int = 1
    report: Progress = lambda done, total: None
    note_score: NoteScore = lambda score: None


def signs(values: Reals) -> Bits:
    return 1 - 2 * np.ascontiguousarray(values < 0).view(np.int8)


def subsample(Y: Reals, most: int) -> Reals:
    """Return every nth block, for the least n that leaves at most `most`."""
    return Y[..., :: max(1, math.ceil(Y.shape[-1] / most))]


def head_and_spread(count: int, wanted: int) -> list[int]:
    """Choose `wanted` of range(count): a quarter of them from its start, and the rest evenly
    spread.
    """
    if count <= wanted:
        return list(range(count))
    head = ceil_div(wanted, 4)
    return [*range(head), *np.linspace(head, count - 1, wanted - head).astype(int)]


def sample_blocks(M: int) -> NDArray[np.intp]:
    """Return all of a small Y.

    Of a large one, its start, which a short payload fills, and later runs.
    """
    if M <= SAMPLE_RUNS * RUN:
        return np.arange(M)
    starts = np.array(head_and_spread(M // RUN, SAMPLE_RUNS))
    return np.asarray((RUN * starts[:, None] + np.arange(RUN)).ravel())


def large_constant(sample: Floats) -> Floats:
    """Return the means of the rows, if any is so large as to cost digits; otherwise zeros."""
    mean = sample.mean(1)
    return np.asarray(mean if (np.abs(mean) > LARGE_CONSTANT * sample.std(1)).any() else 0 * mean)


def outlier_blocks(Y: Floats) -> Flags:
    """Flag the few blocks that are far larger than all the rest, as a fill value makes them."""
    middle = np.median(subsample(Y, 256), axis=1)
    sizes = np.zeros(Y.shape[1])
    for row, centre in zip(Y, middle, strict=True):
        np.maximum(sizes, np.abs(row - centre), out=sizes)
    rank = len(sizes) - 1 - min(MOST_OUTLIERS, len(sizes) // 20)
    ordinary = np.partition(sizes, rank)[rank]
    return np.asarray((sizes > OUTLIER_RATIO * ordinary) & (ordinary > 0))


def canonical(bits: Bits, carriers: Floats) -> tuple[Bits, Floats, NDArray[np.intp]]:
    """Put the longest carrier first, and give each a positive largest entry.

    The order is returned too. Also the order taken.
    """
    order = np.argsort(-np.linalg.norm(carriers, axis=0), kind="stable")
    largest = carriers[np.abs(carriers).argmax(0), np.arange(len(bits))]
    flips = np.where(largest < 0, -1, 1).astype(np.int8)
    return (bits * flips[:, None])[order], np.ascontiguousarray((carriers * flips)[:, order]), order
