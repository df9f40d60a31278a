"""Fit a given number of carriers to all the blocks: each method's starts, and the best of them."""

import functools
import threading
from collections.abc import Callable

import numpy as np

from ...core.checks import Bits, Floats
from ...core.parallel import Control, share
from ...kernels.simd.control import STOP
from ..ica import find_streams, quiet_blocks
from ..problem import Request, signs
from . import jade
from .alternation import Alternation, StoppingRule, alternate, fit_repairing, random_bits, redrawing
from .least_squares import LeastSquares, Solution, Whitened
from .m_igls import m_igls
from .m_isic import m_isic
from .quality import TRUSTED, quality_alone
from .student import StudentModel

# For "isd", set on the `accuracy` benchmark.
QUIET_SHARE, NARROW_QUIET_SHARE = 0.85, 0.6  # of the blocks, for ICA in all directions or in K
ICA_BLOCKS = 4096
ICA_ROUNDS = 100  # after 30, 32 streams in a smooth cover can still be mixed
WARM_UP_ROUNDS = 20  # of M-IGLS, as a start
SETTLING_STEPS = 4  # after a run, so that short and long runs compare fairly
BETTER = 1e-3  # nats for a block: more than the drift of the weights

Rng = np.random.Generator
Stopped = Callable[[], object]


def _best_of_starts(start: Callable[[int, Rng, Stopped], Solution], request: Request) -> Solution:
    """Run every start, and return the likeliest fit.

    Each start has its own generator, so neither threads nor timing can change the answer.
    """
    seeds = request.seeds
    numbers = iter(range(len(seeds)))
    lock = threading.Lock()
    best: Solution | None = None
    best_rank = np.inf, 0
    done = 0

    def work(control: Control) -> None:
        nonlocal best, best_rank, done
        for number in numbers:
            if control[STOP]:
                return
            solution = start(number, np.random.default_rng(seeds[number]), lambda: control[STOP])
            # Rounded, so that of starts that end alike the first is kept.
            rank = round(solution.cost, 9), number
            with lock:
                if best is None or rank < best_rank:
                    best = solution
                    best_rank = rank
                done += 1
                request.report(done, len(seeds))

    share(work, min(request.workers, len(seeds)))
    assert best is not None
    return best


def by_least_squares(Y: Floats, K: int, first: Bits | None, request: Request) -> Solution:
    """Run the paper's M-IGLS or M-ISIC from random bits, and keep the likeliest result."""
    loop = {"igls": m_igls, "isic": m_isic}[request.method]
    data = Whitened(Y, request.noise_whitener)

    def start(number: int, rng: Rng, stopped: Stopped) -> Solution:
        B = first.copy() if number == 0 and first is not None else random_bits(rng, K, Y.shape[1])
        return loop(data, B, StoppingRule(request.max_iter, stopped=stopped), redrawing(rng))

    return _best_of_starts(start, request)


def by_jade(Y: Floats, K: int, request: Request) -> Solution:
    if K > jade.MAX_K:
        raise ValueError(f'"jade" is limited to K <= {jade.MAX_K}, but K is {K}')
    streams, sweeps, converged = jade.unmix(Y, K, request.max_iter, request.report)
    B = np.vstack([signs(streams), random_bits(request.rng, K - len(streams), Y.shape[1])])
    model = LeastSquares(Whitened(Y, None), K)
    B, repaired = fit_repairing(model, B, redrawing(request.rng))
    request.report(1, 1)
    return Solution(Alternation(B, sweeps, converged and not repaired), model.carriers(), 0.0)


def _ica_bits(Y: Floats, count: int, rng: Rng, *, narrow: bool = False) -> Bits:
    """Find up to `count` rows of bits by ICA.

    Where a mark is louder than its host, the `narrow` search suits it.
    """
    sample = quiet_blocks(Y, NARROW_QUIET_SHARE if narrow else QUIET_SHARE, ICA_BLOCKS)
    strongest = count if narrow else None
    (streams,) = find_streams(sample[None], rng, strongest=strongest, rounds=ICA_ROUNDS)
    return streams.bits(Y, count, balanced=True)


def _isd_run(
    Y: Floats, B: Bits, request: Request, rng: Rng, stopped: Stopped = lambda: False
) -> Solution:
    model = StudentModel(Y, noise_whitener=request.noise_whitener)
    run = alternate(model, B, StoppingRule(request.max_iter, stopped=stopped), redrawing(rng))
    return Solution(run, model.latest.V, model.settled(run.bits, SETTLING_STEPS).noise_length())


def _with_worst_rows_replaced(Y: Floats, solution: Solution, request: Request) -> Solution:
    """Look for the worst carriers again in what the others leave, for as long as that helps."""
    K = len(solution.run.bits)
    for _ in range(K):
        B = solution.run.bits.copy()
        quality = quality_alone(StudentModel(Y).settled(B, SETTLING_STEPS))
        doubted = int(np.count_nonzero(quality < TRUSTED))
        worst, kept = np.split(np.argsort(quality), [max(doubted, 2)])  # two may be mixed up
        others = _ica_bits(Y - solution.V[:, kept] @ B[kept], len(worst), request.rng)
        B[worst[: len(others)]] = others
        trial = _isd_run(Y, B, request, request.rng)
        if not trial.cost < solution.cost - BETTER:
            break
        solution = trial
    return solution


def by_sphere_decoding(Y: Floats, K: int, first: Bits | None, request: Request) -> Solution:
    """Fit by the method "isd".

    It starts from ICA and M-IGLS by turns, which fail on different data.
    """
    centred = functools.cache(
        lambda: Whitened(Y - Y.mean(1, keepdims=True), request.noise_whitener)
    )

    def start(number: int, rng: Rng, stopped: Stopped) -> Solution:
        B = random_bits(rng, K, Y.shape[1])
        if number == 0 and first is not None:
            B = first.copy()
        elif number % 2 == 1:
            B = m_igls(centred(), B, StoppingRule(WARM_UP_ROUNDS), redrawing(rng)).run.bits
        else:
            found = _ica_bits(Y, K, rng, narrow=number % 4 == 2)
            B[: len(found)] = found
        return _isd_run(Y, B, request, rng, stopped)

    return _with_worst_rows_replaced(Y, _best_of_starts(start, request), request)
