"""pytest-benchmark cases: every detector and its reference twin. `python -m bench` runs them."""

import functools
import os
from typing import Any

import numpy as np
import pytest

import ssfast
from bench.shared.problems import SHAPES, Problem, draw
from ssfast import reference

QUICK = bool(os.environ.get("SSFAST_BENCH_QUICK"))
SIZES = [
    (L, K, M)
    for L, K in (SHAPES[:1] if QUICK else SHAPES)
    for M in ([4096] if QUICK or K >= 24 else [4096, 1 << 18])
]
REFERENCE_SEARCH_BLOCKS = 256  # it searches block by block, in Python

each_size = pytest.mark.parametrize(("L", "K", "M"), SIZES, scope="module")
each_dtype = pytest.mark.parametrize("dtype", ["float64", "float32"])
each_method = pytest.mark.parametrize("method", ["zf", "mmse", "sic", "sd"])


@functools.lru_cache(maxsize=2)
def _problem(L: int, K: int, M: int, dtype: str) -> Problem:
    problem = draw(L, K, M, 0.01, seed=0)
    return problem._replace(Y=problem.Y.astype(dtype))


@each_size
@each_dtype
def test_read(benchmark: Any, L: int, K: int, M: int, dtype: str) -> None:
    """One read of Y, which no detector can beat."""
    benchmark.extra_info["blocks"] = M
    assert np.isfinite(benchmark(_problem(L, K, M, dtype).Y.max))


@each_size
@each_dtype
@each_method
@pytest.mark.parametrize("workers", [0, 1, 2], ids=["reference", "one", "two"])
def test_decode(
    benchmark: Any, L: int, K: int, M: int, dtype: str, method: str, workers: int
) -> None:
    Y, V, sigma = _problem(L, K, M, dtype)
    options: dict[str, Any] = {"method": method, "noise_cov": sigma**2}
    ours = ssfast.decode(Y, V, **options).bits
    blocks = REFERENCE_SEARCH_BLOCKS if method == "sd" and not workers else M
    benchmark.extra_info["blocks"] = blocks
    decode = functools.partial(ssfast.decode, workers=workers) if workers else reference.decode
    assert (benchmark(decode, Y[:, :blocks], V, **options).bits == ours[:, :blocks]).all()
