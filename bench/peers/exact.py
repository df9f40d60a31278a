"""Other exact decoders. Each lists its settings, and the benchmark takes the fastest of them."""

import functools
import importlib.util
import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssfast.reference.algebra import triangular_form

from ..shared.problems import Problem
from .scalar_search import search

Timed = tuple[float, np.ndarray]  # seconds, and bits (K x M)


class Peer(NamedTuple):
    name: str
    largest_K: int
    install: str
    present: Callable[[], bool]
    settings: list[tuple[Any, ...]]
    run: Callable[..., Timed]


def _codebook(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All the bit vectors and their points, one a row, and Y', all in the K dimensions of V."""
    K = problem.V.shape[1]
    Q, R = np.linalg.qr(problem.V)
    book = (1 - 2 * (np.arange(2**K)[:, None] >> np.arange(K) & 1)).astype(np.int8)
    return book, book @ R.T, problem.Y.T @ Q


def _faiss(problem: Problem, threshold: int) -> Timed:
    import faiss

    faiss.omp_set_num_threads(1)
    faiss.cvar.distance_compute_blas_threshold = threshold
    # Peers get their input ready-made, in the layout and the precision that they like.
    book, points, queries = _codebook(problem)
    points, queries = points.astype(np.float32), queries.astype(np.float32)
    start = time.perf_counter()
    index = faiss.IndexFlatL2(points.shape[1])
    index.add(points)
    bits = book.take(index.search(queries, 1)[1][:, 0], axis=0)
    return time.perf_counter() - start, bits.T


def _numpy(problem: Problem, dtype: type, scores_at_once: int) -> Timed:
    book, points, queries = _codebook(problem)
    # One more dimension folds each point's energy into the product.
    table: Any = np.vstack([-2 * points.T, (points**2).sum(1)]).astype(dtype, order="C")
    queries = np.hstack([queries, np.ones((len(queries), 1))]).astype(dtype)
    start = time.perf_counter()
    step = max(1, scores_at_once // len(book))
    nearest = [(queries[m : m + step] @ table).argmin(1) for m in range(0, len(queries), step)]
    bits = book.take(np.concatenate(nearest), axis=0)
    return time.perf_counter() - start, bits.T


@functools.cache
def _itpp_folder() -> tempfile.TemporaryDirectory[str] | None:
    """Holds the compiled driver, if it compiles."""
    folder = tempfile.TemporaryDirectory()
    source = Path(__file__).with_name("itpp_driver.cpp")
    command = ["c++", "-O3", "-march=native", str(source), "-o", f"{folder.name}/driver", "-litpp"]
    try:
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return folder


def itpp_is_present() -> bool:
    return _itpp_folder() is not None


def run_itpp(R: np.ndarray, Z: np.ndarray, radius: float) -> Timed:
    """For a stack of one K x K factor or of M, and Z of K x M. A radius of 0 gives ratios."""
    folder = _itpp_folder()
    K, M = Z.shape
    assert folder is not None
    command = [f"{folder.name}/driver", *map(str, (K, K, M, radius, len(R)))]
    data = R.swapaxes(1, 2).tobytes() + Z.tobytes("F")
    output = subprocess.run(command, input=data, capture_output=True, check=True).stdout
    found = np.frombuffer(output[8:], np.int8 if radius else np.float64)
    return float(np.frombuffer(output[:8])[0]), found.reshape(M, K).T


def _itpp(problem: Problem, radius_factor: float) -> Timed:
    """IT++ gets our ordering and regularisation for free: it is far slower without them."""
    L, K = problem.V.shape
    W, R, order = triangular_form(problem.V, np.eye(L) / problem.sigma, "vblast", regularize=True)
    seconds, bits = run_itpp(R[None], W @ problem.Y, radius_factor * K**0.5)
    return seconds, bits[np.argsort(order)]


def scalar(problem: Problem, dtype: type[np.floating], max_nodes: int = 1 << 62) -> Timed:
    """It factors once, in our order and with our regularisation, outside its time."""
    T = np.eye(len(problem.V)) / problem.sigma
    W, R, order = triangular_form(problem.V, T, "vblast", regularize=True)
    Z, R = (np.ascontiguousarray(matrix, dtype) for matrix in ((W @ problem.Y).T, R))
    bits = np.empty(Z.shape, np.int8)
    start = time.perf_counter()
    search(R, Z, max_nodes, bits)
    return time.perf_counter() - start, bits.T[np.argsort(order)]


PEERS = [
    Peer("scalar Numba", 256, "", lambda: True, [(np.float32,), (np.float64,)], scalar),
    Peer(
        "Faiss",
        16,
        'pip install ".[peers]"',
        lambda: importlib.util.find_spec("faiss") is not None,
        [(1,), (1 << 30,)],
        _faiss,
    ),
    Peer(
        "NumPy",
        16,
        "",
        lambda: True,
        list(itertools.product([np.float32, np.float64], [1 << 13, 1 << 15, 1 << 17, 1 << 19])),
        _numpy,
    ),
    Peer(
        "IT++",
        64,
        "apt-get install libitpp-dev g++",
        itpp_is_present,
        [(0.7,), (0.85,), (1.0,), (1.15,), (1.3,), (1.6,)],
        _itpp,
    ),
]


def present_peers() -> list[Peer]:
    peers = [peer for peer in PEERS if peer.present()]
    for peer in PEERS:
        if peer not in peers:
            print(f"{peer.name} is skipped; to add it: {peer.install}", file=sys.stderr)
    return peers
