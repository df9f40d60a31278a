"""`decode` for Dask arrays. Dask is imported only when the caller has passed one of its arrays."""

import sys
from typing import Any, TypeAlias

import numpy as np

from ..checks import Floats, Reals, real_array, require_matching_rows
from ..results import DecodeResult
from .detectors import Detector, estimated_detector
from .noise import NoiseEstimate, sample_runs
from .options import Options
from .stream import run_detector

DaskArray: TypeAlias = Any  # Dask is optional, so its class cannot be named


def is_lazy(Y: object) -> bool:
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(Y, module.Array)


def _estimate(sample: Reals, V: Floats, runs: list[slice], options: Options) -> Detector:
    sample = real_array("Y", sample)  # a mask shows only once a chunk is computed
    return estimated_detector(V, NoiseEstimate(sample, V, runs, workers=1), options)


def _decode_chunk(
    Y: Reals, detector: Detector | None, options: Options, K: int, first: int
) -> DecodeResult:
    # One thread a task: Dask already runs a task on each core.
    bits = np.empty((K, Y.shape[1]), np.int8)
    return run_detector(detector, options, real_array("Y", Y), bits, workers=1, first=first)


def decode_lazily(
    Y: DaskArray, V: Floats, options: Options, detector: Detector | None, out: object
) -> DecodeResult:
    """Build the graph and compute nothing. One task estimates the noise for all the chunks."""
    import dask.array as da
    from dask import delayed

    if out is not None:
        raise ValueError("out cannot be used with a Dask array; call result.bits.store(out)")
    real_array("Y", np.empty(0, Y.dtype))
    Y = Y[:, None] if Y.ndim == 1 else Y
    if Y.ndim != 2 or np.isnan(Y.shape).any():
        raise ValueError(f"Y must be a matrix with known chunk sizes, but its shape is {Y.shape}")
    require_matching_rows("Y", Y.shape, V)
    Y, K = Y.rechunk({0: -1}), V.shape[1]

    if detector is None and Y.shape[1]:
        runs = sample_runs(*Y.shape)
        sample = Y[:, np.r_[tuple(runs)]] if len(runs) > 1 else Y
        shared = delayed(_estimate)(sample, V, runs, delayed(options, traverse=False))
    else:
        shared = delayed(detector, traverse=False)
    sizes, settings = Y.chunks[1], delayed(options, traverse=False)
    results = [
        delayed(_decode_chunk)(chunk, shared, settings, K, int(first))
        for chunk, first in zip(Y.to_delayed().ravel(), np.cumsum((0, *sizes[:-1])), strict=True)
    ]

    def field(name: str, rows: tuple[int, ...], dtype: type) -> DaskArray:
        chunks = zip(results, sizes, strict=True)
        parts = [da.from_delayed(getattr(r, name), (*rows, size), dtype) for r, size in chunks]
        return da.concatenate(parts, axis=-1)

    return DecodeResult(
        field("bits", (K,), np.int8),
        field("exact", (), np.bool_) if options.method == "sd" else None,
        field("nodes", (), np.int64) if options.count_nodes else None,
        field("llr", (K,), np.float64) if options.soft else None,
    )
