"""Carriers for each block, on one thread, factoring included."""

import itertools
from functools import partial

import numpy as np

import ssfast
from ssfast.core.checks import Floats
from ssfast.reference.algebra import triangular_form

from ..peers.exact import itpp_is_present, run_itpp
from ..peers.scalar_stacks import search_each
from ..shared.problems import Problem
from ..shared.report import Row, progress, report
from ..shared.settings import Settings
from ..shared.timing import race

SHAPES = {(4, 4): 1 << 16, (8, 8): 1 << 16, (15, 12): 1 << 14, (32, 24): 1 << 12}  # and their M
BER = 0.01
ITPP_BLOCKS = 512
ITPP_RADII = (0.7, 1.0, 1.3, 1.6)


def _draw(L: int, K: int, M: int, rng: np.random.Generator) -> Problem:
    """Gaussian entries, and the noise at which exact search has a BER of 0.01, by bisection."""
    V = rng.standard_normal((M, L, K)) / L**0.5
    B = rng.choice([-1, 1], (K, M))
    noise = rng.standard_normal((L, M))
    low = 0.0
    high = 0.8
    for _ in range(9):
        sigma = (low + high) / 2
        problem = Problem(ssfast.embed(sigma * noise, V, B), V, sigma)
        low, high = (low, sigma) if (problem.decode() != B).mean() > BER else (sigma, high)
    return problem


def _require_as_near(name: str, problem: Problem, theirs: np.ndarray) -> None:
    """A float32 peer may miss a near tie, but must never find a nearer point than ours."""
    ours, other = (
        (ssfast.embed(-problem.Y, problem.V, bits) ** 2).sum(0)
        for bits in (problem.decode(), theirs)
    )
    if (ours > other + 1e-9).any() or (other > ours + 1e-3).any():
        raise RuntimeError(f"{name} and ssfast disagree")


def _itpp_seconds(whole: Problem) -> float:
    """For a block. It is handed each block's ordered, regularised factor for free."""
    problem = Problem(whole.Y[:, :ITPP_BLOCKS], whole.V[:ITPP_BLOCKS], whole.sigma)
    T = np.eye(len(problem.Y)) / problem.sigma
    forms = [triangular_form(V, T, "vblast", regularize=True) for V in problem.V]
    W, R, orders = map(np.array, zip(*forms, strict=True))
    Z = np.einsum("mkl,lm->km", W, problem.Y)
    runs = [run_itpp(R, Z, radius * len(Z) ** 0.5) for radius in ITPP_RADII * 2]
    _require_as_near("IT++", problem, np.take_along_axis(runs[0][1], np.argsort(orders).T, 0))
    return min(seconds for seconds, _ in runs) / len(R)


def _search_row(problem: Problem, rounds: int) -> Row:
    Y, V, sigma = problem
    M, _, K = V.shape
    bits = np.empty((M, K), np.int8)
    scalars = [
        partial(search_each, Y.T.astype(dtype, order="C"), V.astype(dtype), sigma**2, sort, bits)
        for dtype, sort in itertools.product((np.float32, np.float64), (False, True))
    ]
    ours, *theirs = race(problem.decode, *scalars, rounds=rounds)
    _require_as_near("the scalar search", problem, bits.T)
    row = {"SD, ns a block": 1e9 * ours / M, "x scalar search": min(theirs) / ours}
    if itpp_is_present():
        row["x IT++"] = _itpp_seconds(problem) * M / ours
    return row


def _solved(Y: Floats, V: Floats, variance: float) -> np.ndarray:
    """With no variance, square carriers need no normal equations."""
    if variance == 0 and V.shape[1] == V.shape[2]:
        return np.asarray(np.linalg.solve(V, Y) >= 0)
    G = V.swapaxes(1, 2) @ V
    if variance:
        G += variance * np.eye(V.shape[2])
    return np.asarray(np.linalg.solve(G, V.swapaxes(1, 2) @ Y) >= 0)


def _linear_row(problem: Problem, rounds: int) -> Row:
    row = {}
    Y = problem.Y.T[:, :, None].copy()
    for method, variance in ("zf", 0.0), ("mmse", problem.sigma**2):
        solve = partial(_solved, Y, problem.V, variance)
        if (solve()[..., 0].T != (problem.decode(method) > 0)).mean() > 1e-4:
            raise RuntimeError(f"np.linalg.solve and {method} disagree")
        ours, theirs = race(partial(problem.decode, method), solve, rounds=rounds)
        row[f"{method.upper()}, x np.linalg.solve"] = theirs / ours
    return row


def run(settings: Settings) -> None:
    rng = np.random.default_rng(settings.seed)
    rows = []
    rounds = 1 if settings.quick else 9
    for (L, K), M in progress(SHAPES.items(), "per block"):
        problem = _draw(L, K, 64 if settings.quick else M, rng)
        rows.append(
            {"L x K": f"{L} x {K}"} | _search_row(problem, rounds) | _linear_row(problem, rounds)
        )
    report(settings.out, "per_block", "Carriers for each block, at a BER of 0.01", rows)
