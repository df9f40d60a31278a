"""`decode` for Dask arrays. Dask is imported only when the caller has passed one of its arrays."""

import numpy as np

from ...core.checks import Floats, Reals, real_array
from ...core.results import DecodeResult
from ...core.stacks import DaskArray, is_lazy
from ..detectors import Detector, estimated_detector
from ..engines.stack.engine import PerBlock
from ..engines.stack.reader import BlockModel
from ..noise.estimate import NoiseEstimate, sample_for
from ..noise.sampling import Sample
from ..options import Options
from ..per_block.noise import StackNoise, stack_sample
from ..whitening import Whitener
from .stream import run_detector


def lazy_matrix(Y: DaskArray) -> DaskArray:
    """Checked, and with whole blocks in each chunk."""
    real_array("Y", np.empty(0, Y.dtype))
    Y = Y[:, None] if Y.ndim == 1 else Y
    if Y.ndim != 2 or np.isnan(Y.shape).any():
        raise ValueError(f"Y must be a matrix with known chunk sizes, but its shape is {Y.shape}")
    return Y.rechunk({0: -1})


def _estimate(Y: Reals, V: Floats, sample: Sample, options: Options) -> Detector:
    Y = real_array("Y", Y)  # a mask shows only once a chunk is computed
    return estimated_detector(V, NoiseEstimate(Y, V, sample, workers=1), options)


def _estimate_for_stack(Y: Reals, V: Reals, blocks: Reals) -> StackNoise:
    return StackNoise(real_array("Y", Y), real_array("V", V), blocks, workers=1)


def _chunk_detector(
    V: Reals, noise: Whitener | StackNoise | None, first: int, options: Options
) -> Detector:
    if isinstance(noise, StackNoise):
        return noise.detector(BlockModel(V, None, first), options)
    return PerBlock(BlockModel(V, noise, first), options)


def _decode_chunk(
    Y: Reals, detector: Detector | None, options: Options, K: int, first: int
) -> DecodeResult:
    # One thread a task: Dask already runs a task on each core.
    bits = np.empty((K, Y.shape[1]), np.int8)
    return run_detector(detector, options, real_array("Y", Y), bits, workers=1, first=first)


def _shared_detector(
    Y: DaskArray, V: Floats, options: Options, detector: Detector | None
) -> object:
    from dask import delayed

    if detector is not None or not Y.shape[1]:
        return delayed(detector, traverse=False)
    sample = sample_for(V, Y.shape[1])
    settings = (delayed(each, traverse=False) for each in (sample, options))
    return delayed(_estimate)(sample.taken(Y, axis=1), V, *settings)


def _chunk_detectors(
    Y: DaskArray, model: BlockModel, options: Options, firsts: list[int]
) -> list[object]:
    """Each stack is cut as Y is."""
    import dask.array as da
    from dask import delayed

    def cut(part: Whitener | None) -> list[object]:
        if np.ndim(part) < 3:  # type: ignore[arg-type]
            return [part] * len(firsts)
        chunks = Y.chunks[1], -1, -1
        stack: DaskArray = part
        # With a name, Dask would read the whole of a mapped stack to hash it.
        lazy = stack.rechunk(chunks) if is_lazy(stack) else da.from_array(stack, chunks, name=False)
        return list(lazy.to_delayed().ravel())

    noises = cut(model.noise)
    if model.noise is None and Y.shape[1]:
        sample = stack_sample(model.V.shape)
        taken = sample.taken(Y, axis=1), sample.taken(model.V, axis=0)
        noises = [delayed(_estimate_for_stack)(*taken, sample.numbers())] * len(firsts)
    settings = delayed(options, traverse=False)
    chunks = zip(cut(model.V), noises, firsts, strict=True)
    return [delayed(_chunk_detector)(*chunk, settings) for chunk in chunks]


def decode_lazily(
    Y: DaskArray, V: Reals, options: Options, detector: Detector | None, model: BlockModel | None
) -> DecodeResult:
    """Build the graph and compute nothing. One task estimates the noise for all the chunks."""
    import dask.array as da
    from dask import delayed

    K, sizes = V.shape[-1], Y.chunks[1]
    firsts = np.cumsum((0, *sizes[:-1])).tolist()
    if model is None:
        detectors = [_shared_detector(Y, V, options, detector)] * len(sizes)
    else:
        detectors = _chunk_detectors(Y, model, options, firsts)
    settings = delayed(options, traverse=False)
    results = [
        delayed(_decode_chunk)(chunk, own, settings, K, first)
        for chunk, own, first in zip(Y.to_delayed().ravel(), detectors, firsts, strict=True)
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
