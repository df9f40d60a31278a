"""Times that are fit to be divided by each other."""

import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """The best time of each. They take turns, so a slow spell of the machine hits them alike."""
    laps = [[seconds(call) for call in calls] for _ in range(rounds + 1)]
    return [min(times) for times in zip(*laps[1:], strict=True)]  # the first lap compiles


class Race(NamedTuple):
    seconds: float  # of the first call
    ratios: list[float]  # each other call's time over that


def paired_race(
    *calls: Callable[[], object], rounds: int, before: Callable[[], object] = lambda: None
) -> Race:
    """Medians over the rounds, for calls too long to have a lap that nothing disturbs.

    `before` runs ahead of every call, outside its time.
    """
    laps = np.empty((rounds + 1, len(calls)))
    for lap, (number, call) in itertools.product(laps, enumerate(calls)):
        before()
        lap[number] = seconds(call)
    first, others = laps[1:, :1], laps[1:, 1:]
    return Race(float(np.median(first)), np.median(others / first, axis=0).tolist())
