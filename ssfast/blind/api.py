"""`decode_blind`: check the arguments, run the starts in parallel, and keep the likeliest."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..checks import (
    MAX_K,
    Bits,
    Floats,
    Progress,
    Seed,
    check_progress,
    finite_matrix,
    one_of,
    random_generator,
    unit_for,
    whole_number,
)
from ..detection.noise import floor_for, second_moments
from ..detection.plan import linear_plan
from ..detection.whitening import checked_whitener, steady_whitener
from ..kernels.simd.control import STOP
from ..parallel import Control, resolve_workers, share
from ..results import BlindResult
from . import jade
from .isd import Search
from .least_squares import LeastSquares, Whitened
from .loop import Run, alternate, fit_anew, random_bits
from .problem import canonical, checked_initial, checked_problem, least_blocks
from .reading import UNDECIDED, read_mark
from .starts import signs
from .survey import large_constant, sample_blocks, survey

BlindMethod = Literal["isd", "igls", "isic", "jade"]
DEFAULT_RESTARTS = {"isd": 4, "igls": 20, "isic": 20, "jade": 1}

Start = Callable[[int, np.random.Generator, Callable[[], object]], Run]


def _likeliest(start: Start, seeds: list[int], workers: int, report: Progress) -> Run:
    """Each start has its own generator, so neither threads nor timing can change the answer."""
    numbers, lock = iter(range(len(seeds))), threading.Lock()
    best: list[tuple[float, int, Run]] = []
    done = 0

    def work(control: Control) -> None:
        nonlocal done
        for number in numbers:
            if control[STOP]:
                return
            run = start(number, np.random.default_rng(seeds[number]), lambda: control[STOP])
            with lock:
                # Rounded, so that of starts that end alike the first is kept.
                best[:] = [min([*best, (round(run.cost, 9), number, run)], key=lambda e: e[:2])]
                done += 1
                report(done, len(seeds))

    share(work, min(workers, len(seeds)))
    return best[0][2]


def _jade_run(
    Y: Floats, K: int, data: Whitened, max_iter: int, rng: np.random.Generator, report: Progress
) -> Run:
    if K > jade.MAX_K:
        raise ValueError(f'"jade" is limited to K <= {jade.MAX_K}, but K is {K}')
    streams, sweeps, converged = jade.separate(Y, K, max_iter, report)
    B = np.vstack([signs(streams), random_bits(rng, K - len(streams), Y.shape[1])])
    model = LeastSquares(data, K, cancel=False)
    collapsed = fit_anew(model, B, rng)
    report(1, 1)
    return Run(B, model.carriers(), sweeps, converged and not collapsed, 0.0)


class _Job(NamedTuple):
    method: BlindMethod
    whitener: Floats | None  # of a known noise
    seeds: list[int]  # one for each start
    max_iter: int
    workers: int
    rng: np.random.Generator
    report: Progress


def _from_starts(Y: Floats, K: int | None, guess: Bits | Floats | None, job: _Job) -> BlindResult:
    """K carriers in all the blocks. `guess`, as bits or carriers, is the first start."""
    M, method = Y.shape[1], job.method
    Ry = second_moments(Y, np.empty((0, M), np.int8))
    whitener = job.whitener
    if whitener is None:
        whitener = steady_whitener(Ry, np.inf, floor_for(Ry.diagonal()))
    data = Whitened(Y, Ry, whitener, noise_known=job.whitener is not None)
    search = Search(Y, Ry.diagonal(), data, job.whitener, job.max_iter)
    if guess is not None and guess.dtype != np.int8:
        guess = linear_plan(guess.astype(float), 1e4 * whitener, regularize=True).W @ Y
    first = None if guess is None else signs(guess)
    count = K or (0 if first is None else len(first))

    def start(number: int, own: np.random.Generator, stopped: Callable[[], object]) -> Run:
        B = None if number or first is None else first.copy()
        if method == "isd":
            return search.run_from(
                search.start(number, count, own) if B is None else B, own, stopped
            )
        model = LeastSquares(data, count, cancel=method == "isic")
        return alternate(
            model, random_bits(own, count, M) if B is None else B, job.max_iter, own, stopped
        )

    if method == "jade":
        run = _jade_run(Y, count, data, job.max_iter, job.rng, job.report)
    else:
        run = _likeliest(start, job.seeds, job.workers, job.report)
    if method == "isd":
        run = search.mended(run, job.rng)
    quality, marked = search.quality(run.bits), np.ones(M, np.bool_)
    return BlindResult(run.bits, run.carriers, run.iterations, run.converged, quality, marked)


def _surveyed(Y: Floats, K: int | None, job: _Job, *, restart: bool) -> BlindResult:
    """Let a survey find the mark. Starts follow if it finds another K, or with `restart`."""
    L, M = Y.shape
    finding = survey(
        Y.take(sample_blocks(M), axis=1), job.max_iter, job.rng, expected=K is not None
    )
    if finding is None and K is None:
        job.report(1, 1)
        return BlindResult(
            np.empty((0, M), np.int8), np.empty((L, 0)), 0, True, np.empty(0), np.zeros(M, np.bool_)
        )
    if finding is None:
        return _from_starts(_without_large_constant(Y), K, None, job)
    noise_cov = None
    if job.whitener is not None:
        colouring = np.linalg.inv(job.whitener)[finding.rows]
        noise_cov = colouring @ colouring.T
    bits, V, marked, quality, _ = read_mark(Y[finding.rows], finding, noise_cov, job.workers)
    K = K or len(bits)
    if job.method != "isd":
        return _from_starts(Y, K, None, job)
    if K == len(bits) and not restart:
        job.report(1, 1)
        return BlindResult(bits, V, finding.rounds, finding.converged, quality, marked)
    if marked.sum() < least_blocks(L, K):
        marked[:] = True
    inside = Y.compress(marked, axis=1)
    if len(bits) == finding.V.shape[1]:  # the constant is not a carrier's
        inside -= finding.offset[:, None]
    first = random_bits(job.rng, K, inside.shape[1])
    first[: len(bits)] = bits.compress(marked, axis=1)[np.argsort(-quality)[:K]]
    result, bits = _from_starts(inside, K, first, job), np.ones((K, M), np.int8)
    bits[:, marked] = result.bits
    best = UNDECIDED if finding.undecided else 1.0
    return replace(result, bits=bits, quality=result.quality.clip(0, best), marked=marked)


def _without_large_constant(Y: Floats) -> Floats:
    shift = large_constant(Y)
    return Y - shift[:, None] if shift.any() else Y


def check_options(
    L: int | None,
    K: int | None,
    *,
    method: object,
    noise_cov: ArrayLike | None,
    restarts: object,
    max_iter: object,
    seed: Seed,
    initial: object,
    progress: object,
) -> None:
    """All that can be checked without Y."""
    one_of("method", method, DEFAULT_RESTARTS)
    if method == "jade" and not (initial is None and noise_cov is None):
        raise ValueError('method "jade" takes neither initial nor noise_cov')
    if K is not None and whole_number("K", K, most=jade.MAX_K if method == "jade" else MAX_K) > (
        L or K
    ):
        raise ValueError(f"blind recovery needs K <= L, but K is {K} and L is {L}")
    if noise_cov is not None:
        checked_whitener(noise_cov, L or len(np.atleast_1d(noise_cov)))
    if initial is not None:
        finite_matrix("initial", initial)
    whole_number("restarts", 1 if restarts is None else restarts)
    whole_number("max_iter", max_iter)
    random_generator(seed)
    check_progress(progress)


def decode_blind(
    Y: ArrayLike,
    K: int | None = None,
    *,
    method: BlindMethod = "isd",
    noise_cov: ArrayLike | None = None,
    restarts: int | None = None,
    max_iter: int = 50,
    seed: int | None = 0,
    initial: ArrayLike | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BlindResult:
    """Recover the carriers V (L x K) and the bits B (K x M) from Y = V B + Z alone.

    Parameters
    ----------
    Y : array, L x M
        One column a block, with at least 4 (L + K) blocks.
    K : int, optional
        The number of carriers, at most L. None estimates it, and may find none.
    method : {"isd", "igls", "isic", "jade"}
        "isd" is sphere decoding under a robust noise model. The others are the paper's
        Algorithm 1, Algorithm 2 and baseline.
    noise_cov : float or L x L array, optional
        Whiten with this. Otherwise "igls" and "isic" use the sample Ry, and "isd" estimates
        Rz.
    restarts : int, optional
        Starts to try: by default 20 for "igls" and "isic", and 1 with `initial`. "isd" surveys Y
        first, and by default makes 4 only if that finds another K than the one given.
    max_iter : int
        The most rounds for each start, or sweeps for "jade".
    seed : int, optional
        One seed gives one answer, for any `workers`.
    initial : array, optional
        The first start, as bits (K x M) or as carriers (L x K).
    workers : int, optional
        Threads. None uses every usable core.
    progress : callable, optional
        Called as progress(done, total), from any thread but one call at a time.

    Returns
    -------
    BlindResult
        The bits and the carriers, which are defined only up to the order and signs of B's
        rows.

    Raises
    ------
    ValueError
        If an argument is unusable. The message names it.

    Examples
    --------
    >>> B = np.random.default_rng(1).choice([-1, 1], (3, 500))
    >>> found = ssfast.decode_blind(ssfast.make_carriers(4, 3) @ B, 3)
    >>> ssfast.bit_error_rate(found.bits, B, align=True)
    0.0
    """
    Y, K = checked_problem(Y, K)
    L = len(Y)
    check_options(
        L,
        K,
        method=method,
        noise_cov=noise_cov,
        restarts=restarts,
        max_iter=max_iter,
        seed=seed,
        initial=initial,
        progress=progress,
    )
    guess = None if initial is None else checked_initial(initial, Y.shape, K)
    starts = restarts or (DEFAULT_RESTARTS[method] if guess is None else 1)
    rng, unit = random_generator(seed), unit_for(Y)
    job = _Job(
        method,
        None if noise_cov is None else np.dot(checked_whitener(noise_cov, L), np.eye(L)) / unit,
        rng.integers(1 << 62, size=starts).tolist(),
        max_iter,
        resolve_workers(workers),
        rng,
        progress or (lambda done, total: None),
    )
    Y = Y if unit == 1 else Y * unit
    if guess is None and (K is None or method == "isd"):
        result = _surveyed(Y, K, job, restart=restarts is not None)
    else:
        result = _from_starts(Y, K, guess, job)
    bits, carriers, order = canonical(result.bits, result.carriers)
    return replace(result, bits=bits, carriers=carriers / unit, quality=result.quality[order])
