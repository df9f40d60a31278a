"""Run each method on one trial, time it, and count its errors."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Bits
from ..core.stacks import carriers_of
from .methods import Local, Method, Own
from .running import Timed, timed
from .tally import Counts
from .trials import BLOCKS, SHORT_DRAW, Trial, TrialPlan

Decode = Callable[[Trial], Timed[Bits]]


class Task(NamedTuple):
    level: float
    number: int
    blocks: int  # that are counted
    labels: tuple[str, ...]


class Failure(NamedTuple):
    """A method's exception. It is raised only if the method turns out to need this trial."""

    message: str
    cause: Exception | None

    def __reduce__(self) -> tuple[type, tuple[str, None]]:
        return Failure, (self.message, None)  # the user's exception may not be picklable


def _part(trial: Trial, blocks: slice | NDArray[np.intp]) -> Trial:
    return Trial(trial.Y[:, blocks], carriers_of(trial.V, blocks), trial.B[:, blocks], trial.Rz)


def _or_half_wrong(decode: Decode, trial: Trial) -> Timed[Bits]:
    """Decode a trial. If the method fails, charge it half the bits of each dependent draw."""
    try:
        return decode(trial)
    except Exception:
        K, M = trial.B.shape
        is_dependent = np.broadcast_to(np.linalg.matrix_rank(trial.V) < K, M)
        if not is_dependent.any():
            raise
    is_wrong = np.add.outer(np.arange(K), is_dependent.cumsum()) % 2 > 0
    bits = np.where(is_wrong, -trial.B, trial.B)
    seconds = 0.0
    if len(others := np.flatnonzero(~is_dependent)):
        bits[:, others], seconds = decode(_part(trial, others))
    return Timed(bits, seconds)


def _call(own: Own, trial: Trial) -> Timed[Bits]:
    if not own.is_warm:
        own.call(trial)
        own.is_warm = True
    result, seconds = timed(own.call, trial)
    return Timed(own.checked(result, trial), seconds)


def _draw_by_draw(decode: Decode, trial: Trial) -> Timed[Bits]:
    """Give each short draw to a user's function by itself, with its one V."""
    draws = [
        decode(_part(trial, slice(m, m + SHORT_DRAW))._replace(V=trial.V[m]))
        for m in range(0, len(trial.V), SHORT_DRAW)
    ]
    return Timed(np.hstack([bits for bits, _ in draws]), sum(seconds for _, seconds in draws))


def _decoded(method: Method, plan: TrialPlan, number: int, trial: Trial) -> Timed[Bits]:
    detector = method.detector
    decode: Decode
    if isinstance(detector, Own):
        decode = functools.partial(_call, detector)
    elif isinstance(detector, Local):
        decode = functools.partial(timed, detector.decoder(plan, number, trial))
    else:
        decode = functools.partial(timed, detector.decode)
    if plan.may_be_dependent:
        decode = functools.partial(_or_half_wrong, decode)
    if isinstance(detector, Own) and plan.has_short_draws:
        return _draw_by_draw(decode, trial)
    return decode(trial)


def scored(plan: TrialPlan, methods: dict[str, Method], task: Task) -> dict[str, Counts | Failure]:
    # However few are counted, a method sees a whole trial, so that it estimates as well as ever.
    trial = plan.trial(task.level, task.number, max(task.blocks, BLOCKS))
    M = trial.B.shape[1]
    counted: slice | NDArray[np.intp] = slice(task.blocks)
    if plan.covers and task.blocks < M:
        counted = np.random.default_rng([plan.seed, task.number]).permutation(M)[: task.blocks]
    draw_length = SHORT_DRAW if plan.has_short_draws else M
    scores: dict[str, Counts | Failure] = {}
    for label in task.labels:
        try:
            bits, seconds = _decoded(methods[label], plan, task.number, trial)
        except Exception as error:
            message = f"method {label!r} failed at {task.level:g} dB: {type(error).__name__}"
            scores[label] = Failure(f"{message}: {error}", error)
            continue
        errors = (bits != trial.B).view(np.uint8).sum(0, dtype=np.uint16)[counted]
        scores[label] = Counts.of(errors, draw_length, seconds * len(errors) / M)
    return scores
