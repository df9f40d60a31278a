"""`decode_blind`: check the arguments, run the starts in parallel, and keep the likeliest."""

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Bits, Floats, one_of, random_generator, whole_number
from ..detection.noise import signal_moment, steadied
from ..detection.plan import linear_plan
from ..detection.whitening import checked_whitener, whitener_of
from ..kernels.control import STOP
from ..parallel import Control, resolve_workers, share
from ..results import BlindResult
from . import jade
from .isd import Search
from .least_squares import LeastSquares, Whitened
from .loop import Run, alternate, fit_anew, random_bits
from .problem import canonical, checked_initial, checked_problem
from .starts import signs

DEFAULT_RESTARTS = {"isd": 4, "igls": 20, "isic": 20, "jade": 1}

Progress = Callable[[int, int], object]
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
    method: str = "isd",
    noise_cov: ArrayLike | None = None,
    restarts: int | None = None,
    max_iter: int = 50,
    seed: int | None = 0,
    initial: ArrayLike | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> BlindResult:
    """Recover the carriers V (L x K) and the bits B (K x M) from Y = V B + Z alone.

    The answer is defined only up to the order and the signs of B's rows; see `BlindResult`.

    Parameters
    ----------
    Y : L x M, one column a block, with at least 4 (L + K) blocks.
    K : the number of carriers, at most L. None estimates it, and may find none.
    method : "isd" (sphere decoding under a robust noise model), or the paper's "igls"
        (Algorithm 1), "isic" (Algorithm 2) and "jade".
    noise_cov : whiten with this matrix or variance. Otherwise "igls" and "isic" use the sample
        Ry, and "isd" estimates Rz.
    restarts : starts to try: by default 4 for "isd", 20 for "igls" and "isic", 1 with `initial`.
    max_iter : the most rounds for each start, or sweeps for "jade".
    seed : one seed gives one answer, for any `workers`.
    initial : the first start, as bits (K x M) or as carriers (L x K).
    workers : threads; None uses every usable core.
    progress : called as progress(done, total), from any thread but one call at a time.

    >>> from ssfast import bit_error_rate, make_carriers
    >>> B = np.random.default_rng(1).choice([-1, 1], (3, 500))
    >>> bit_error_rate(decode_blind(make_carriers(4, 3) @ B, 3).bits, B, align=True)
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
    if not (progress is None or callable(progress)):
        raise ValueError(f"progress must be a function of (done, total), not {progress!r}")
    report, threads = progress or (lambda done, total: None), resolve_workers(workers)
    rng = random_generator(seed)
    seeds = rng.integers(1 << 62, size=restarts).tolist()

    Ry = signal_moment(Y)
    known = None if noise_cov is None else np.dot(checked_whitener(noise_cov, L), np.eye(L))
    whitener = whitener_of(steadied(Ry, np.inf, Ry.diagonal())) if known is None else known
    data = Whitened(Y, Ry, whitener, known is not None)
    search = Search(Y, Ry.diagonal(), data, known, max_iter)

    first: Bits | None = None
    if guess is not None:
        is_bits = guess.dtype == np.int8
        first = guess if is_bits else signs(linear_plan(guess, 1e4 * whitener, True).W @ Y)  # type: ignore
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
