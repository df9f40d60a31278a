"""`decode_blind`: check the arguments, run the starts in parallel, and keep the likeliest."""

import threading
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Bits, Floats, Progress, check_progress, one_of, random_generator, whole_number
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
from .problem import canonical, checked_initial, checked_problem
from .starts import signs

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
        Starts to try: by default 4 for "isd", 20 for "igls" and "isic", and 1 with
        `initial`.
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
    one_of("method", method, DEFAULT_RESTARTS)
    Y, K = checked_problem(Y, K)
    L, M = Y.shape
    guess = None if initial is None else checked_initial(initial, Y.shape, K)
    if method == "jade" and not (guess is None and noise_cov is None):
        raise ValueError('method "jade" takes neither initial nor noise_cov')
    if restarts is None:
        restarts = DEFAULT_RESTARTS[method] if guess is None else 1
    restarts, max_iter = whole_number("restarts", restarts), whole_number("max_iter", max_iter)
    check_progress(progress)
    report, threads = progress or (lambda done, total: None), resolve_workers(workers)
    rng = random_generator(seed)
    seeds = rng.integers(1 << 62, size=restarts).tolist()

    Ry = second_moments(Y, np.empty((0, M), np.int8))
    known = None if noise_cov is None else np.dot(checked_whitener(noise_cov, L), np.eye(L))
    whitener = steady_whitener(Ry, np.inf, floor_for(Ry.diagonal())) if known is None else known
    data = Whitened(Y, Ry, whitener, noise_known=known is not None)
    search = Search(Y, Ry.diagonal(), data, known, max_iter)

    first: Bits | None = None
    if guess is not None:
        if guess.dtype != np.int8:
            guess = linear_plan(guess.astype(float), 1e4 * whitener, regularize=True).W @ Y
        first = signs(guess.astype(float))
    elif K is None:
        grown = search.grown(L, rng)
        if not len(grown.bits):
            report(1, 1)
            return BlindResult(grown.bits, np.empty((L, 0)), 0, True, np.empty(0))
        K, first = len(grown.bits), grown.bits if method == "isd" else None
    count = len(first) if first is not None else K or 0

    def start(number: int, own: np.random.Generator, stopped: Callable[[], object]) -> Run:
        B = None if number or first is None else first.copy()
        if method == "isd":
            return search.run_from(
                search.start(number, count, own) if B is None else B, own, stopped
            )
        model = LeastSquares(data, count, cancel=method == "isic")
        B = random_bits(own, count, M) if B is None else B
        return alternate(model, B, max_iter, own, stopped)

    if method == "jade":
        run = _jade_run(Y, count, data, max_iter, rng, report)
    else:
        run = _likeliest(start, seeds, threads, report)
    if method == "isd":
        run = search.mended(run, rng)
    bits, carriers, order = canonical(run.bits, run.carriers)
    return BlindResult(
        bits, carriers, run.iterations, run.converged, search.quality(run.bits)[order]
    )
