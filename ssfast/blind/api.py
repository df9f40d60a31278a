"""`decode_blind`: check the arguments, and turn them into a request."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core.blind_checks import checked_initial, checked_problem
from ..core.checks import (
    MAX_K,
    Flags,
    Progress,
    Seed,
    check_progress,
    finite_matrix,
    one_of,
    random_generator,
    whole_number,
)
from ..core.floats import with_usual_errstate
from ..core.parallel import resolve_workers
from ..core.results import BlindResult
from ..detection.whitening import checked_whitener
from .fit import jade
from .preparation import prepare
from .problem import (
    BlindMethod,
    Request,
    outlier_blocks,
    sample_blocks,
)
from .readout import RecoveredMark
from .recovery import recover

DEFAULT_RESTARTS = {"isd": 4, "igls": 20, "isic": 20, "jade": 1}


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
    """Check all the options that can be checked without Y."""
    one_of("method", method, DEFAULT_RESTARTS)
    if method == "jade" and not (initial is None and noise_cov is None):
        raise ValueError('method "jade" takes neither initial nor noise_cov')
    count = 0 if K is None else whole_number("K", K, most=jade.MAX_K if method == "jade" else MAX_K)
    if L is not None and count > L:
        raise ValueError(f"blind recovery needs K <= L, but K is {K} and L is {L}")
    if noise_cov is not None:
        checked_whitener(noise_cov, L or len(np.atleast_1d(noise_cov)))
    if initial is not None:
        finite_matrix("initial", initial)
    whole_number("restarts", 1 if restarts is None else restarts)
    whole_number("max_iter", max_iter)
    random_generator(seed)
    check_progress(progress)


def _no_mark(L: int, M: int) -> BlindResult:
    return BlindResult(
        bits=np.empty((0, M), np.int8),
        carriers=np.empty((L, 0)),
        iterations=0,
        converged=True,
        quality=np.empty(0),
        marked=np.zeros(M, np.bool_),
    )


def _for_every_block(found: RecoveredMark, usable: Flags) -> BlindResult:
    """Spread a result over all the blocks. Those that were left out come back as not marked."""
    bits = found.bits
    marked = found.marked
    if not usable.all():
        bits = np.ones((len(found.bits), len(usable)), np.int8)
        bits[:, usable] = found.bits
        marked = np.zeros_like(usable)
        marked[usable] = found.marked
    return BlindResult(bits, found.carriers, found.rounds, found.converged, found.quality, marked)


@with_usual_errstate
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
        One column a block, with at least 8 L blocks, or 4 (L + K) if K is given. A few that are
        far larger than the rest, such as fill values, are left out, and come back as not `marked`.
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
    L, M = Y.shape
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
    usable = ~outlier_blocks(Y)
    guess = None
    if initial is not None:
        guess = checked_initial(initial, Y.shape, K)
        if guess.dtype == np.int8:  # bits
            K = len(guess)
            guess = guess.compress(usable, axis=1)
        else:
            K = guess.shape[1]
    if not usable.all():
        Y = Y.compress(usable, axis=1)
    prepared = prepare(Y.take(sample_blocks(Y.shape[1]), axis=1))
    whitener = None
    if noise_cov is not None:
        whitener = np.dot(checked_whitener(noise_cov, L), np.eye(L)) / prepared.unit
    usual_starts = DEFAULT_RESTARTS[method] if guess is None else 1
    starts = usual_starts if restarts is None else int(restarts)
    rng = random_generator(seed)
    request = Request(
        rng,
        method,
        K,
        guess,
        whitener,
        seeds=tuple(rng.integers(1 << 62, size=starts).tolist()),
        restart=restarts is not None,
        max_iter=int(max_iter),
        workers=resolve_workers(workers),
        report=progress or (lambda done, total: None),
    )
    found = recover(prepared, lambda rows: Y if rows.all() else Y[rows], request)
    return _no_mark(L, M) if found is None else _for_every_block(found, usable)
