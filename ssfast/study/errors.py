"""`error_rates`: which trials each point gets, and when it ends."""

from __future__ import annotations

import contextlib
import functools
import heapq
import itertools
import math
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from ..bulk.ordered import Executor
from ..core.checks import Progress, check_progress, real_number, whole_number
from ..core.floats import with_usual_errstate
from ..core.integers import ceil_div
from ..core.scheme import CarrierKind
from ..detection.methods import METHODS
from ..media.kinds import FilePath
from .methods import LOCAL, Function, Local, Method, Own, checked_method, labelled, method_names
from .record import Point, StudyFiles
from .rows import Row
from .running import Runner, collected
from .scoring import Failure, Task, scored
from .tally import Counts, Tally
from .trials import BLOCKS, SHORT_DRAW, Covers, TrialPlan, checked_trial_plans

# The fewest draws of the carriers, for each cover. Blind trials take far longer.
DRAWS, BLIND_DRAWS = 20, 5
# For each of so many of `min_errors`, one more draw must have errors. Set on `bench coverage`.
ERRORS_FOR_A_DRAW, ERRORS_FOR_A_BLIND_DRAW = 3, 15
SHORT_TRIALS = 32  # in white noise, later trials are longer
LONG_VALUES = 1 << 19  # of a long trial, which then stays in the cache

Given = str | Mapping[str, Any] | Function  # a name, options of `decode`, or the user's own


class _Limits(NamedTuple):
    min_errors: int
    max_bits: int
    min_ber: float | None
    draws: int | None

    def is_far_under_min_ber(self, tally: Tally) -> bool:
        """Say whether no error has come, in as many bits as `min_ber` needs for `min_errors`."""
        if self.min_ber is None or tally.errors:
            return False
        return tally.bits * self.min_ber >= self.min_errors


def _draws(plan: TrialPlan, tally: Tally) -> int:
    if plan.V is not None:
        return min(len(plan.V), tally.blocks) if plan.per_block else 1
    return tally.blocks if plan.per_block else tally.draws


def _row(plan: TrialPlan, level: float, label: str, tally: Tally) -> Row:
    low, high = tally.interval()
    return {
        "method": label,
        "distortion_db": level,
        "bits": tally.bits,
        "errors": tally.errors,
        "ber": tally.errors / tally.bits,
        "low": low,
        "high": high,
        "L": plan.L,
        "K": plan.K,
        **plan.ebn0_column(level),
        "draws": _draws(plan, tally),
        "block_error_rate": tally.wrong_blocks / tally.blocks,
        "seconds_per_block": tally.seconds / tally.blocks,
    }


def _trial_sizes(plan: TrialPlan, max_bits: int, least: int, *, may_grow: bool) -> Iterator[int]:
    """Yield the blocks that are counted in each trial. A cover may have fewer, so those go on."""
    left = max(max_bits // plan.K, least)
    share = left // least
    if plan.covers:
        yield from itertools.repeat(share)
    values_in_a_block = plan.L * plan.K if plan.is_stack else max(plan.L, plan.K)
    long = BLOCKS * max(1, LONG_VALUES // (BLOCKS * values_in_a_block))
    for number in itertools.count():
        is_long = may_grow and number >= max(SHORT_TRIALS, least)
        blocks = min(long if is_long else BLOCKS, share, left)
        yield blocks
        left -= blocks
        if left <= 0:
            return


def _counts(score: Counts | Failure) -> Counts:
    if isinstance(score, Failure):
        raise ValueError(score.message) from score.cause
    return score


def _points(
    plan: TrialPlan, level: float, methods: dict[str, Method], limits: _Limits, runner: Runner
) -> Generator[Row, None, None]:
    """Give the same trials to each method until it ends. They are all keyed, or all blind."""
    if not methods:
        return
    blind = next(iter(methods.values())).is_blind
    drawn = plan.V is None and not plan.per_block
    turn = max(len(plan.covers), 1)  # the trials in which each cover has one
    least = turn * (limits.draws or ((BLIND_DRAWS if blind else DRAWS) if drawn else 1))
    if drawn or blind:
        least = max(least, 2)  # one draw would show no spread
    max_bits = limits.max_bits
    if plan.has_short_draws:
        max_bits = max(max_bits, least * SHORT_DRAW * plan.K if limits.draws else 0)
        least = ceil_div(least * SHORT_DRAW, BLOCKS)
    most_bits = max_bits - max_bits % (plan.K * least) if plan.covers else max_bits
    errors_for_a_draw = ERRORS_FOR_A_BLIND_DRAW if blind else ERRORS_FOR_A_DRAW
    wrong_draws = limits.min_errors // errors_for_a_draw if drawn else 0
    least_burst = SHORT_DRAW if plan.has_short_draws else 0
    running = {
        label: Tally(plan.K, len(plan.covers), draws_differ=drawn or blind, least_burst=least_burst)
        for label in methods
    }

    def has_ended(tally: Tally) -> bool:
        if tally.trials < least or tally.trials % turn:
            return False
        has_enough = tally.errors >= limits.min_errors and tally.wrong_draws() >= wrong_draws
        return has_enough or tally.bits >= most_bits or limits.is_far_under_min_ber(tally)

    may_grow = plan.has_short_draws or not (drawn or blind)
    sizes = _trial_sizes(plan, max_bits, least, may_grow=may_grow)
    tasks = (Task(level, number, size, tuple(running)) for number, size in enumerate(sizes))
    score = functools.partial(scored, plan, methods)
    with contextlib.closing(runner.map(score, tasks)) as results:
        for scores in results:
            for label in sorted(running, key=lambda label: isinstance(scores[label], Failure)):
                running[label].add(_counts(scores[label]))
                if has_ended(running[label]):
                    yield _row(plan, level, label, running.pop(label))
            if not running:
                return
    yield from (_row(plan, level, label, tally) for label, tally in running.items())


def _sweep(
    plan: TrialPlan,
    levels: list[float],
    methods: dict[str, Method],
    limits: _Limits,
    finished: Mapping[Point, Row],
    runner: Runner,
) -> Iterator[Row | None]:
    """Yield every point in turn, and None for each that `min_ber` leaves out."""
    keyed = [label for label, method in methods.items() if not method.is_blind]
    blind = [label for label, method in methods.items() if method.is_blind]
    last_level = dict.fromkeys(methods, math.inf)

    def order_of_ending(row: Row) -> tuple[int, int]:
        return row["bits"], list(methods).index(row["method"])

    for level, family in itertools.product(levels, (keyed, blind)):
        going_on = {label: (label, plan.K, level) for label in family if level < last_level[label]}
        kept = [finished[point] for point in going_on.values() if point in finished]
        wanted = {label: methods[label] for label in going_on if going_on[label] not in finished}
        yield from itertools.repeat(None, len(family) - len(going_on))
        with contextlib.closing(_points(plan, level, wanted, limits, runner)) as new:
            for row in heapq.merge(sorted(kept, key=order_of_ending), new, key=order_of_ending):
                if limits.min_ber is not None and row["ber"] < limits.min_ber:
                    last_level[row["method"]] = min(level, last_level[row["method"]])
                yield row


def _fitted_to(plan: TrialPlan, methods: dict[str, Method], level: float) -> TrialPlan:
    """Refuse methods that cannot run, and give the plan short draws if all of them allow it."""
    for label, method in methods.items():
        if method.is_blind and plan.per_block:
            raise ValueError(
                f"the blind method {label!r} needs one V for all blocks, not per_block or a stack"
            )
        if isinstance(method.detector, Local) and not plan.covers:
            raise ValueError(
                f"the method {LOCAL!r} models a cover's pixels or samples, so give covers"
            )
    is_free = plan.V is None and plan.defect is None and not (plan.per_block or plan.covers)
    needs_one_V = any(method.needs_one_V for method in methods.values())
    plan = plan._replace(has_short_draws=is_free and not needs_one_V)
    # One trial finds the other faults before any work, and loads the kernels for the workers.
    ours = tuple(label for label in methods if not isinstance(methods[label].detector, Own))
    for score in scored(plan, methods, Task(level, 0, BLOCKS, ours)).values():
        _counts(score)
    return plan


@with_usual_errstate
def error_rates(
    V: ArrayLike | None = None,
    *,
    L: int | None = None,
    K: int | Iterable[int] | None = None,
    distortion_db: float | Iterable[float] | None = None,
    methods: str | Iterable[str] | Mapping[str, Given] = tuple(METHODS),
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
    V : array, L x K or N x L x K, optional
        Scaled as a whole, so that a carrier's mean energy is each distortion in turn. Of a
        stack of stored channels, each block takes one.
    L, K : int, optional
        Instead of V: a shape, in which carriers are drawn. There may be several K, and L is
        4 K / 3 unless it is given.
    distortion_db : float or iterable of floats, optional
        By default the paper's levels.
    methods : str, iterable of str, or dict
        Those of `decode` and of `decode_blind`. "sd:Ry" whitens with the sample Ry, as the
        paper does, and "sd:Rz" with the true covariance; so can the other keyed methods.
        "sd:local" is `decode_file` with `thorough`, and needs covers.
        A dict maps a label to one of those names, to a dict of `decode`'s options, or to a
        function f(Y, V, noise_cov) that returns K x M bits. The last two get the true noise,
        unless the options have a `noise_cov`, which may be None.
    covers : path or iterable of paths, optional
        Images or audio, or folders of them. Without any, the host is white noise alone.
    start : int, optional
        The band of the covers, as for `read_blocks`.
    noise_variance : float, optional
        Of the white noise that is added: by default 3, or 1 for audio, as in the paper.
    kind : {"gaussian", "binary", "orthogonal", "rayleigh", "chips"}, optional
        Of drawn carriers: by default "gaussian", or "binary" for audio.
    per_block : bool
        Each block draws carriers of its own.
    defect : float, optional
        Draw until the orthogonality defect is within 1% of this.
    min_errors, max_bits : int
        A point ends after this many errors or this many bits, whichever comes first, but
        not before every cover has had its draws. A small `max_bits` is spread over them.
        With drawn carriers, the errors must also be spread over enough draws.
    min_ber : float, optional
        Once a method's rate is under this, its higher distortions are left out. A point
        also ends if `min_errors / min_ber` bits have had no error.
    draws : int, optional
        The fewest draws on each cover: by default 1 with V, and otherwise 20, or 5 if blind.
    seed : int
        One seed gives the same rows, times aside, for any `workers` or `executor`.
    out : path, optional
        A folder for errors.csv, which is kept up to date, and with the plot extra
        errors.png and errors.pdf. Earlier results there are renamed, with a warning.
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
        `distortion_db`, `bits`, `errors`, `ber`, its 95% interval `low` to `high`, `L`, `K`,
        `draws`, `block_error_rate` and `seconds_per_block`. Without covers, `ebn0_db` is Eb/N0
        in dB.

    Raises
    ------
    ValueError
        If an argument is unusable, or a method fails. The message names it. A method's failure
        has the finished points as its `rows`.
    KeyboardInterrupt
        With the finished points as its `rows`.

    Examples
    --------
    >>> (row,) = ssfast.study.error_rates(np.eye(4), distortion_db=10, methods="sd")
    >>> row["low"] < 0.034 < row["high"]  # Q(sqrt(10 / 3))
    True
    """
    plans = checked_trial_plans(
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
    by_label = labelled("methods", methods, method_names())
    chosen = {label: checked_method(label, given) for label, given in by_label.items()}
    levels = plans[0].levels(distortion_db)
    limits = _Limits(
        whole_number("min_errors", min_errors),
        whole_number("max_bits", max_bits),
        None if min_ber is None else real_number("min_ber", min_ber, 0, 1),
        None if draws is None else whole_number("draws", draws),
    )
    check_progress(progress)
    settings = plans[0].settings() | limits._asdict()
    if len(plans) > 1:
        settings |= {"L": None if L is None else plans[0].L, "K": [plan.K for plan in plans]}

    def points(finished: Mapping[Point, Row]) -> Generator[Row | None, None, None]:
        with contextlib.ExitStack() as stack:
            runner = Runner(stack, executor, workers)
            for plan in plans:
                yield from _sweep(plan, levels, chosen, limits, finished, runner)

    with warnings.catch_warnings():
        if plans[0].may_be_dependent:  # the rows show what that costs
            warnings.filterwarnings("ignore", "carriers .* are parallel")
        plans = [_fitted_to(plan, chosen, max(levels)) for plan in plans]
        with StudyFiles(
            "errors",
            out,
            settings,
            {label: method.definition for label, method in chosen.items()},
            ("method", "K", "distortion_db"),
            set(itertools.product(chosen, [plan.K for plan in plans], levels)),
            resume=resume,
        ) as record:
            return collected(points(record.finished), record, progress)
