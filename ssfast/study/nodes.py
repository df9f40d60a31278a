"""`node_counts`."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..bulk.ordered import Executor
from ..core.checks import Flags, Progress, check_progress, one_of, one_or_many, whole_number
from ..core.floats import with_usual_errstate
from ..core.scheme import CarrierKind, orthogonality_defect
from ..core.stacks import carriers_of
from ..detection.methods.detector import detector_for
from ..detection.model import model_of
from ..detection.noise.estimate import NoiseEstimate
from ..detection.options import checked_options
from ..detection.running.slabs import Slab
from ..detection.whitening import Whitener
from ..media.kinds import FilePath
from .record import Point, StudyFiles
from .rows import Row
from .running import Runner, collected
from .trials import IMAGE_LEVELS, Covers, TrialPlan, checked_trial_plan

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


class _Counts(NamedTuple):
    nodes: NDArray[np.int64]
    exact: Flags
    defect: float


class _Case(NamedTuple):
    plan: TrialPlan
    level: float
    search: str

    def point(self) -> Point:
        return self.search, self.plan.K, self.level


def _count(blocks: int, max_nodes: int, task: tuple[_Case, int]) -> _Counts:
    (plan, level, search), number = task
    Y, V, _, _ = plan.trial(level, number, blocks)
    chosen = np.sort(np.random.default_rng([plan.seed, number]).permutation(Y.shape[1])[:blocks])
    slab = Slab.of(Y.take(chosen, axis=1), plan.K)
    nodes = np.empty(len(chosen), np.int64)
    options = checked_options("sd", max_nodes=max_nodes, count_nodes=True, **SEARCHES[search])
    whitener: Whitener = plan.variance**-0.5
    if plan.covers:
        whitener = NoiseEstimate.sampled(Y, model_of(V), 1).noise("sic").whitener
    detector = detector_for(model_of(carriers_of(V, chosen), whitener), options)
    detector.run(slab._replace(nodes=nodes), 1)
    some = V.reshape(-1, plan.L, plan.K)[:DEFECT_SAMPLE]
    defect = float(np.median([orthogonality_defect(own) for own in some]))
    return _Counts(nodes, slab.status > 0, defect)


def _row(plan: TrialPlan, level: float, search: str, trials: list[_Counts]) -> Row:
    nodes = np.concatenate([counts.nodes for counts in trials])
    return {
        "search": search,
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
    }


@with_usual_errstate
def node_counts(
    V: ArrayLike | None = None,
    *,
    K: int | Iterable[int] | None = None,
    L: int | None = None,
    distortion_db: float | Iterable[float] | None = None,
    searches: str | Iterable[str] = tuple(SEARCHES),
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
    V : array, L x K, optional
        Scaled as a whole, so that a carrier's mean energy is each distortion in turn.
    K : int or iterable of ints, optional
        Instead of V: the numbers of carriers to draw.
    L : int, optional
        Their length. By default it is 4 K / 3.
    distortion_db : float or iterable of floats, optional
        By default a range of levels, or for several K one: 14 in white noise, and 24 on
        images.
    searches : str or iterable of str
        "paper", "ordered", "regularized", "default", and "tuned", which hard blocks get.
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
    blocks, draws : int
        The blocks counted in a trial, and the trials on each cover.
    max_nodes : int
        A block's budget.
    seed : int
        One seed gives the same rows for any `workers` or `executor`.
    out : path, optional
        A folder for nodes.csv, which is kept up to date, and with the plot extra nodes.png.
        Earlier results there are renamed, with a warning.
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
        `max` of the nodes, and how many blocks were `capped` by the budget. Without covers,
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
    counts = [] if K is None else [whole_number("K", k) for k in one_or_many(K)]
    if isinstance(covers, Iterator):  # each K walks them again
        covers = list(covers)
    shared = functools.partial(
        checked_trial_plan,
        kind=kind,
        defect=None,
        covers=covers,
        start=start,
        noise_variance=noise_variance,
        seed=seed,
        per_block=per_block,
    )
    plans = [shared(V, round(4 * k / 3) if L is None else L, k) for k in counts]
    plans = plans or [shared(V, L, None)]
    first = plans[0]
    if distortion_db is None and not first.audio:
        if len(plans) > 1:
            distortion_db = IMAGE_LEVELS[0] if first.covers else WHITE_LEVEL
        else:
            distortion_db = IMAGE_LEVELS if first.covers else WHITE_LEVELS
    levels = first.levels(distortion_db)
    listed = [searches] if isinstance(searches, str) else list(searches)
    names = [one_of("searches", name, SEARCHES) for name in listed or [""]]
    blocks = whole_number("blocks", blocks, most=10**6)
    max_nodes = whole_number("max_nodes", max_nodes)
    draws = whole_number("draws", draws)
    check_progress(progress)
    # One block here refuses what cannot run before any work, and loads the kernels for the workers.
    for plan, name in [(each, "default") for each in plans[1:]] + [(first, name) for name in names]:
        _count(1, 1, (_Case(plan, levels[0], name), 0))

    cases = list(itertools.starmap(_Case, itertools.product(plans, levels, names)))
    shape = {"L": None if L is None else first.L, "K": None}  # K is one of the things that vary
    record = StudyFiles(
        "nodes",
        out,
        first.settings() | shape | {"blocks": blocks, "max_nodes": max_nodes, "draws": draws},
        ("search", "K", "distortion_db"),
        [case.point() for case in cases],
        resume=resume,
    )
    trials = draws * max(len(first.covers), 1)
    unfinished = [case for case in cases if case.point() not in record.finished]

    def points() -> Generator[Row, None, None]:
        with contextlib.ExitStack() as stack:
            count = functools.partial(_count, blocks, max_nodes)
            tasks = itertools.product(unfinished, range(trials))
            results = Runner(stack, executor, workers).map(count, tasks)
            stack.callback(results.close)
            for case in cases:
                kept = record.finished.get(case.point())
                yield kept or _row(*case, list(itertools.islice(results, trials)))

    with record:
        return collected(points(), record, progress)
