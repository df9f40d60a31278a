"""`node_counts`: the cost of each form of the exact search."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Generator, Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ..bulk.ordered import Executor
from ..core.checks import Flags, Floats, Progress, check_progress, one_of, whole_number
from ..core.floats import with_usual_errstate
from ..core.scheme import CarrierKind, orthogonality_defect
from ..core.stacks import carriers_of
from ..detection.methods.detector import detector_for
from ..detection.model import model_of
from ..detection.noise.estimate import NoiseEstimate
from ..detection.options import Options, checked_options
from ..detection.running.slabs import Slab
from ..detection.whitening import Whitener, checked_whitener
from ..media.kinds import FilePath
from .methods import labelled, options_without_noise, recorded
from .record import Point, StudyFiles
from .rows import Row
from .running import Runner, collected, timed
from .trials import IMAGE_LEVELS, Covers, Trial, TrialPlan, checked_trial_plans

# Each but the last adds one change to the one before.
SEARCHES: dict[str, dict[str, object]] = {
    "paper": {"radius": "mmse", "ordering": "none", "regularize": False},
    "ordered": {"radius": "mmse", "regularize": False},
    "regularized": {"radius": "mmse"},
    "default": {},
    "tuned": {"tune": True},
}
DEFECT_SAMPLE = 32  # of a trial's blocks, where each has carriers of its own
WHITE_LEVELS, WHITE_LEVEL = tuple(range(8, 23, 2)), 14  # at 14 dB, the noise is 0.35 of a carrier

Searches = str | Iterable[str] | Mapping[str, str | Mapping[str, Any]]


class _Search(NamedTuple):
    label: str
    options: Options
    noise: Literal["Rz", "estimated"] | ArrayLike
    definition: object  # what a record keeps, so that a resumed label means the same


class _Counts(NamedTuple):
    nodes: NDArray[np.int64]
    exact: Flags
    defect: float
    errors: int
    seconds: float


class _Case(NamedTuple):
    plan: TrialPlan
    level: float
    search: _Search

    def point(self) -> Point:
        return self.search.label, self.plan.K, self.level


def _checked_search(label: str, given: object, max_nodes: int, *, on_covers: bool) -> _Search:
    if not isinstance(given, Mapping):
        name = one_of("searches", given, SEARCHES)
        options = checked_options("sd", max_nodes=max_nodes, **SEARCHES[name])
        return _Search(label, options, "estimated" if on_covers else "Rz", name)
    try:
        method = one_of("method", given.get("method", "sd"), ["sd"])
        chosen = {"max_nodes": max_nodes} | options_without_noise(given, method)
        options = checked_options(method, **chosen | {"soft": False, "count_nodes": False})
    except ValueError as error:
        raise ValueError(f"search {label!r}: {error}") from None
    noise = given.get("noise_cov", "Rz")
    return _Search(label, options, "estimated" if noise is None else noise, recorded(given))


def _whitener(search: _Search, trial: Trial) -> Whitener:
    if isinstance(search.noise, str) and search.noise == "estimated":
        return NoiseEstimate.sampled(trial.Y, model_of(trial.V), 1).noise("sic").whitener
    noise_cov = trial.Rz if isinstance(search.noise, str) else search.noise
    return checked_whitener(np.asarray(noise_cov, np.float64), len(trial.Y))


def _count(blocks: int, task: tuple[_Case, int]) -> _Counts:
    """Count a trial's nodes. The time is that of the usual kernels, which do not count."""
    (plan, level, search), number = task
    trial = plan.trial(level, number, blocks)
    rng = np.random.default_rng([plan.seed, number])
    chosen = np.sort(rng.permutation(trial.Y.shape[1])[:blocks])
    slab = Slab.of(trial.Y.take(chosen, axis=1), plan.K)
    model = model_of(carriers_of(trial.V, chosen), _whitener(search, trial))
    _, seconds = timed(lambda options: detector_for(model, options).run(slab, 1), search.options)
    nodes = np.empty(len(chosen), np.int64)
    counting = dataclasses.replace(search.options, count_nodes=True)
    detector_for(model, counting).run(slab._replace(nodes=nodes), 1)
    some = trial.V.reshape(-1, plan.L, plan.K)[:DEFECT_SAMPLE]
    defect = float(np.median([orthogonality_defect(own) for own in some]))
    errors = int(np.count_nonzero(slab.bits != trial.B[:, chosen]))
    return _Counts(nodes, slab.status > 0, defect, errors, seconds)


def _factor_of_doubt(values: Floats) -> float:
    """Return the factor of Student's 95% interval on the logarithm of the mean."""
    if len(values) < 2:
        return 1.0
    spread = values.std(ddof=1) / len(values) ** 0.5 / values.mean()
    return float(np.exp(special.stdtrit(len(values) - 1, 0.975) * spread))


def _interval(plan: TrialPlan, trials: list[_Counts]) -> tuple[float, float]:
    """Return a 95% interval for the mean, from the spread between blocks, draws and covers."""
    nodes = np.concatenate([counts.nodes for counts in trials]).astype(np.float64)
    means = np.array([counts.nodes.mean() for counts in trials])
    factor = _factor_of_doubt(nodes)
    if plan.V is None and not plan.per_block:
        factor = max(factor, _factor_of_doubt(means))
    if plan.covers:
        factor = max(factor, _factor_of_doubt(means.reshape(-1, len(plan.covers)).mean(0)))
    # The counts have a long tail, so the upper bound allows for one more of the hardest block.
    with_hardest = np.append(nodes, nodes.max()).mean()
    return float(nodes.mean() / factor), float(with_hardest * factor)


def _row(plan: TrialPlan, level: float, search: _Search, trials: list[_Counts]) -> Row:
    nodes = np.concatenate([counts.nodes for counts in trials])
    low, high = _interval(plan, trials)
    return {
        "search": search.label,
        "L": plan.L,
        "K": plan.K,
        "distortion_db": level,
        "defect": float(np.median([counts.defect for counts in trials])),
        "blocks": len(nodes),
        "mean": float(nodes.mean()),
        "median": float(np.median(nodes)),
        "p99": float(np.percentile(nodes, 99)),
        "max": int(nodes.max()),
        "capped": sum(int((~counts.exact).sum()) for counts in trials),
        **plan.ebn0_column(level),
        "low": low,
        "high": high,
        "ber": sum(counts.errors for counts in trials) / (plan.K * len(nodes)),
        "seconds_per_block": sum(counts.seconds for counts in trials) / len(nodes),
    }


@with_usual_errstate
def node_counts(
    V: ArrayLike | None = None,
    *,
    K: int | Iterable[int] | None = None,
    L: int | None = None,
    distortion_db: float | Iterable[float] | None = None,
    searches: Searches = tuple(SEARCHES),
    covers: Covers = None,
    start: int | None = None,
    noise_variance: float | None = None,
    kind: CarrierKind | None = None,
    per_block: bool = False,
    blocks: int = 256,
    draws: int = 5,
    max_nodes: int = 2_000_000,
    seed: int = 0,
    out: FilePath | None = None,
    resume: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> list[Row]:
    """Count the nodes that each form of the exact search visits.

    Parameters
    ----------
    V : array, L x K or N x L x K, optional
        Scaled as a whole, so that a carrier's mean energy is each distortion in turn.
    K : int or iterable of ints, optional
        Instead of V: the numbers of carriers to draw.
    L : int, optional
        Their length. By default it is 4 K / 3.
    distortion_db : float or iterable of floats, optional
        By default a range of levels, or for several K one: 14 in white noise, and 24 on
        images.
    searches : str, iterable of str, or dict
        "paper", "ordered", "regularized", "default", and "tuned", which hard blocks get.
        A dict maps a label to one of those names, or to a dict of `decode`'s options.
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
    blocks, draws : int
        The blocks counted in a trial, and the trials on each cover.
    max_nodes : int
        A block's budget.
    seed : int
        One seed gives the same rows, times aside, for any `workers` or `executor`.
    out : path, optional
        A folder for nodes.csv, which is kept up to date, and with the plot extra nodes.png
        and nodes.pdf. Earlier results there are renamed, with a warning.
    resume : bool
        Keep the points that a run with the same settings has finished in `out`.
    workers, executor
        As for `extract_files`.
    progress : callable, optional
        Called as progress(done, total), in points.

    Returns
    -------
    list of dict
        A row for each point, ready for `pandas.DataFrame`: `search`, `L`, `K`,
        `distortion_db`, the median `defect`, `blocks`, the `mean`, `median`, `p99` and
        `max` of the nodes, and how many blocks were `capped` by the budget. `low` to `high` is
        a 95% interval for the mean, and `ber` and `seconds_per_block` follow. Without covers,
        `ebn0_db` is Eb/N0 in dB.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.
    KeyboardInterrupt
        With the finished points as its `rows`.

    Examples
    --------
    >>> (row,) = ssfast.study.node_counts(np.eye(4), distortion_db=60, searches="default")
    >>> row["mean"]
    7.0
    """
    plans = checked_trial_plans(
        V,
        L,
        K,
        kind=kind,
        defect=None,
        covers=covers,
        start=start,
        noise_variance=noise_variance,
        seed=seed,
        per_block=per_block,
    )
    first = plans[0]
    if distortion_db is None and not first.audio:
        if len(plans) > 1:
            distortion_db = IMAGE_LEVELS[0] if first.covers else WHITE_LEVEL
        else:
            distortion_db = IMAGE_LEVELS if first.covers else WHITE_LEVELS
    levels = first.levels(distortion_db)
    blocks = whole_number("blocks", blocks, most=10**6)
    max_nodes = whole_number("max_nodes", max_nodes)
    draws = whole_number("draws", draws)
    check_progress(progress)
    chosen = [
        _checked_search(label, given, max_nodes, on_covers=bool(first.covers))
        for label, given in labelled("searches", searches, SEARCHES).items()
    ]
    # A brief search refuses what cannot run before any work, and loads the kernels for the workers.
    for plan, search in itertools.product(plans, chosen):
        brief = search._replace(options=dataclasses.replace(search.options, max_nodes=1))
        _count(1, (_Case(plan, levels[0], brief), 0))

    cases = list(itertools.starmap(_Case, itertools.product(plans, levels, chosen)))
    shape = {"L": None if L is None else first.L, "K": None}  # K is one of the things that vary
    record = StudyFiles(
        "nodes",
        out,
        first.settings() | shape | {"blocks": blocks, "max_nodes": max_nodes, "draws": draws},
        {search.label: search.definition for search in chosen},
        ("search", "K", "distortion_db"),
        [case.point() for case in cases],
        resume=resume,
    )
    trials = draws * max(len(first.covers), 1)
    unfinished = [case for case in cases if case.point() not in record.finished]

    def points() -> Generator[Row, None, None]:
        with contextlib.ExitStack() as stack:
            count = functools.partial(_count, blocks)
            tasks = itertools.product(unfinished, range(trials))
            results = Runner(stack, executor, workers).map(count, tasks)
            stack.callback(results.close)
            for case in cases:
                kept = record.finished.get(case.point())
                yield kept or _row(*case, list(itertools.islice(results, trials)))

    with record:
        return collected(points(), record, progress)
