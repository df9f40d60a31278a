"""`error_rates`."""

from __future__ import annotations

import contextlib
import functools
import heapq
import itertools
import math
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import NamedTuple, cast, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..blind.api import BlindMethod, decode_blind
from ..bulk.ordered import Executor
from ..core.checks import Bits, Progress, check_progress, one_of, real_number, whole_number
from ..core.floats import with_usual_errstate
from ..core.llr import signs_of
from ..core.scheme import CarrierKind, aligned
from ..detection.decoder import decode
from ..detection.methods import METHODS
from ..local.decoding import decode_locally
from ..media.kinds import FilePath
from .record import Point, StudyFiles
from .rows import Row
from .running import Runner, collected
from .tally import Tally
from .trials import BLOCKS, Covers, Trial, TrialPlan, checked_trial_plan

BLIND = get_args(BlindMethod)
LOCAL = "sd:local"
DRAWS, BLIND_DRAWS = 20, 5  # of the carriers, for each cover; blind trials take far longer
SHORT_TRIALS, LONG_VALUES = 32, 1 << 21  # in white noise, later trials are longer


class Task(NamedTuple):
    level: float
    number: int
    blocks: int  # that are counted
    methods: tuple[str, ...]


def _method_names() -> list[str]:
    with_noise = [f"{method}:{given}" for method in METHODS for given in ("Ry", "Rz")]
    return [*METHODS, LOCAL, *BLIND, *with_noise]


def _decoded(method: str, plan: TrialPlan, number: int, trial: Trial) -> Bits:
    Y, V, B, Rz = trial
    if method == LOCAL:
        return signs_of(decode_locally(plan.local_host(number, trial), Y, V, workers=1)[0].llr)
    if method in BLIND:
        found = decode_blind(Y, len(B), method=cast(BlindMethod, method), workers=1)
        return aligned(found.bits, B)
    name, _, given = method.partition(":")
    noise_cov = Y @ Y.T / Y.shape[1] if given == "Ry" else Rz if given else None
    return decode(Y, V, method=name, noise_cov=noise_cov, workers=1).bits


def _run(plan: TrialPlan, task: Task) -> dict[str, tuple[int, int, int]]:
    """For each method, the arguments of `Tally.add`."""
    # However few are counted, a method sees a whole trial, so that it estimates as well as ever.
    trial = plan.trial(task.level, task.number, max(task.blocks, BLOCKS))
    K, M = trial.B.shape
    counted: slice | NDArray[np.intp] = slice(None)
    if task.blocks < M:
        counted = np.random.default_rng([plan.seed, task.number]).permutation(M)[: task.blocks]
    counts = {}
    for method in task.methods:
        bits = _decoded(method, plan, task.number, trial)
        wrong = (bits != trial.B).sum(0, dtype=np.int16)[counted]
        wrong = wrong[wrong > 0].astype(np.int64)
        counts[method] = int(wrong.sum()), int(wrong @ wrong), K * min(M, task.blocks)
    return counts


class _Limits(NamedTuple):
    min_errors: int
    max_bits: int
    min_ber: float | None
    draws: int | None

    def is_far_under_min_ber(self, tally: Tally) -> bool:
        """No error has come, in as many bits as that rate needs for `min_errors`."""
        if self.min_ber is None or tally.errors:
            return False
        return tally.bits * self.min_ber >= self.min_errors


def _row(plan: TrialPlan, level: float, method: str, tally: Tally) -> Row:
    low, high = tally.interval()
    return {
        "method": method,
        "distortion_db": level,
        "bits": tally.bits,
        "errors": tally.errors,
        "ber": tally.errors / tally.bits,
        "low": low,
        "high": high,
        "L": plan.L,
        "K": plan.K,
        **plan.ebn0_column(level),
    }


def _trial_sizes(plan: TrialPlan, max_bits: int, least: int, *, blind: bool) -> Iterator[int]:
    """The blocks that are counted in each trial. A cover may have fewer, so those never end."""
    left = max(max_bits // plan.K, least)
    share = left // least
    if plan.covers:
        yield from itertools.repeat(share)
    values_in_a_block = plan.L * plan.K if plan.per_block else max(plan.L, plan.K)
    long = max(BLOCKS, LONG_VALUES // values_in_a_block)
    for number in itertools.count():
        is_short = blind or number < max(SHORT_TRIALS, least)
        blocks = min(BLOCKS if is_short else long, share, left)
        yield blocks
        left -= blocks
        if left <= 0:
            return


def _points(
    plan: TrialPlan, level: float, methods: list[str], limits: _Limits, runner: Runner
) -> Generator[Row, None, None]:
    """These methods, all keyed or all blind, see the same trials for as long as each needs more."""
    if not methods:
        return
    blind = methods[0] in BLIND
    drawn = plan.V is None and not plan.per_block  # so that one trial differs from the next
    usual_draws = BLIND_DRAWS if blind else DRAWS
    turn = max(len(plan.covers), 1)  # the trials in which each cover has one
    least = turn * (limits.draws or (usual_draws if drawn else 1))
    if drawn or blind:
        least = max(least, 2)  # one trial would show no spread
    most_bits = limits.max_bits
    if plan.covers:
        most_bits -= most_bits % (plan.K * least)
    running = {name: Tally(len(plan.covers), trials_differ=drawn or blind) for name in methods}

    def has_ended(tally: Tally) -> bool:
        if tally.trials < least or tally.trials % turn:
            return False
        enough = tally.errors >= limits.min_errors or tally.bits >= most_bits
        return enough or limits.is_far_under_min_ber(tally)

    sizes = _trial_sizes(plan, limits.max_bits, least, blind=blind)
    tasks = (Task(level, number, size, tuple(running)) for number, size in enumerate(sizes))
    with contextlib.closing(runner.map(functools.partial(_run, plan), tasks)) as results:
        for counts in results:
            for name, tally in list(running.items()):
                tally.add(*counts[name])
                if has_ended(tally):
                    yield _row(plan, level, name, running.pop(name))
            if not running:
                return
    yield from (_row(plan, level, name, tally) for name, tally in running.items())


def _sweep(
    plan: TrialPlan,
    levels: list[float],
    methods: list[str],
    limits: _Limits,
    finished: Mapping[Point, Row],
    runner: Runner,
) -> Iterator[Row | None]:
    """Every point in turn, and None for each that `min_ber` leaves out."""
    keyed = [name for name in methods if name not in BLIND]
    blind = [name for name in methods if name in BLIND]
    last_level = dict.fromkeys(methods, math.inf)

    def order_of_ending(row: Row) -> tuple[int, int]:
        return row["bits"], methods.index(row["method"])

    for level, family in itertools.product(levels, (keyed, blind)):
        going_on = [name for name in family if level < last_level[name]]
        kept = [finished[name, level] for name in going_on if (name, level) in finished]
        wanted = [name for name in going_on if (name, level) not in finished]
        yield from itertools.repeat(None, len(family) - len(going_on))
        with contextlib.closing(_points(plan, level, wanted, limits, runner)) as new:
            for row in heapq.merge(sorted(kept, key=order_of_ending), new, key=order_of_ending):
                if limits.min_ber is not None and row["ber"] < limits.min_ber:
                    last_level[row["method"]] = min(level, last_level[row["method"]])
                yield row


@with_usual_errstate
def error_rates(
    V: ArrayLike | None = None,
    *,
    L: int | None = None,
    K: int | None = None,
    distortion_db: float | Iterable[float] | None = None,
    methods: str | Iterable[str] = tuple(METHODS),
    covers: Covers = None,
    start: int | None = None,
    noise_variance: float | None = None,
    kind: CarrierKind | None = None,
    per_block: bool = False,
    defect: float | None = None,
    min_errors: int = 100,
    max_bits: int = 10**8,
    min_ber: float | None = None,
    draws: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    resume: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Row]:
    """Measure the bit error rate of each method at each distortion.

    Parameters
    ----------
    V : array, L x K, optional
        Scaled as a whole, so that a carrier's mean energy is each distortion in turn.
    L, K : int, optional
        Instead of V: a shape, in which each trial draws its own carriers.
    distortion_db : float or iterable of floats, optional
        By default the paper's levels.
    methods : str or iterable of str
        Those of `decode` and of `decode_blind`. "sd:Ry" whitens with the sample Ry, as the
        paper does, and "sd:Rz" with the true covariance; so can the other keyed methods.
        "sd:local" is `decode_file` with `thorough`, and needs covers.
    covers : path or iterable of paths, optional
        Images or audio, or folders of them. Without any, the host is white noise alone.
    start : int, optional
        The band of the covers, as for `read_blocks`.
    noise_variance : float, optional
        Of the white noise that is added: by default 3, or 1 for audio, as in the paper.
    kind : {"gaussian", "binary", "orthogonal"}, optional
        Of drawn carriers: by default "gaussian", or "binary" for audio.
    per_block : bool
        Each block draws carriers of its own.
    defect : float, optional
        Draw until the orthogonality defect is within 1% of this.
    min_errors, max_bits : int
        A point ends after this many errors or this many bits, whichever comes first, but
        not before every cover has had its draws. A small `max_bits` is spread over them.
    min_ber : float, optional
        Once a method's rate is under this, its higher distortions are left out. A point
        also ends if `min_errors / min_ber` bits have had no error.
    draws : int, optional
        The fewest trials on each cover: by default 1 with V, and otherwise 20, or 5 if
        blind.
    seed : int
        One seed gives the same rows for any `workers` or `executor`.
    out : path, optional
        A folder for errors.csv, which is kept up to date, and with the plot extra
        errors.png. Earlier results there are renamed, with a warning.
    resume : bool
        Keep the points that a run with the same settings has finished in `out`.
    workers, executor
        As for `extract_files`.
    progress : callable, optional
        Called as progress(done, total), in points.

    Returns
    -------
    list of dict
        A row for each point, as it ends, ready for `pandas.DataFrame`: `method`,
        `distortion_db`, `bits`, `errors`, `ber`, its 95% interval `low` to `high`, `L` and
        `K`. Without covers, `ebn0_db` is Eb/N0 in dB.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.
    KeyboardInterrupt
        With the finished points as its `rows`.

    Examples
    --------
    >>> (row,) = ssfast.study.error_rates(np.eye(4), distortion_db=10, methods="sd")
    >>> row["low"] < 0.034 < row["high"]  # Q(sqrt(10 / 3))
    True
    """
    plan = checked_trial_plan(
        V,
        L,
        K,
        kind=kind,
        defect=defect,
        covers=covers,
        start=start,
        noise_variance=noise_variance,
        seed=seed,
        per_block=per_block,
    )
    listed = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    names = [one_of("methods", name, _method_names()) for name in listed or [""]]
    levels = plan.levels(distortion_db)
    if per_block and (blind := [name for name in names if name in BLIND]):
        raise ValueError(f"the blind method {blind[0]!r} needs one V for all blocks, not per_block")
    if LOCAL in names and not plan.covers:
        raise ValueError(f"the method {LOCAL!r} models a cover's pixels or samples, so give covers")
    limits = _Limits(
        whole_number("min_errors", min_errors),
        whole_number("max_bits", max_bits),
        None if min_ber is None else real_number("min_ber", min_ber, 0, 1),
        None if draws is None else whole_number("draws", draws),
    )
    check_progress(progress)
    # One trial here refuses what cannot run before any work, and loads the kernels for the workers.
    _run(plan, Task(max(levels), 0, BLOCKS, tuple(names)))

    record = StudyFiles(
        "errors",
        out,
        plan.settings() | limits._asdict(),
        ("method", "distortion_db"),
        set(itertools.product(names, levels)),
        resume=resume,
    )

    def points() -> Generator[Row | None, None, None]:
        with contextlib.ExitStack() as stack:
            runner = Runner(stack, executor, workers)
            yield from _sweep(plan, levels, names, limits, record.finished, runner)

    with record:
        return collected(points(), record, progress)
