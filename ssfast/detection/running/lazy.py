"""`decode` for Dask arrays. Dask is imported only when the caller has passed one of its arrays."""

import numpy as np

from ...core.checks import Floats, Reals, real_array
from ...core.floats import with_usual_errstate
from ...core.results import DecodeResult
from ...core.stacks import DaskArray, is_lazy
from ..methods import METHODS
from ..methods.detector import detector_for
from ..model import Model
from ..noise.estimate import FittedNoise, NoiseEstimate
from ..noise.sampling import Sample
from ..options import Options
from .stream import run_detector

Stacks = dict[str, Reals]


def lazy_matrix(Y: DaskArray) -> DaskArray:
    """Check a lazy Y, and return it with whole blocks in each chunk."""
    real_array("Y", np.empty(0, Y.dtype))
    Y = Y[:, None] if Y.ndim == 1 else Y
    if Y.ndim != 2 or np.isnan(Y.shape).any():
        raise ValueError(f"Y must be a matrix with known chunk sizes, but its shape is {Y.shape}")
    return Y.rechunk({0: -1})


@with_usual_errstate
def _estimate(
    Y: Reals, stacks: Stacks, model: Model, sample: Sample, options: Options
) -> FittedNoise:
    Y = real_array("Y", Y)  # a mask shows only once a chunk is computed
    return NoiseEstimate(Y, model.with_stacks(stacks).computed(), sample, 1).fitted(options)


def _decode_chunk(
    Y: Reals,
    prior: Reals | None,
    stacks: Stacks,
    model: Model,
    noise: FittedNoise | None,
    options: Options,
    first: int,
) -> DecodeResult:
    model = model.with_stacks(stacks, first)
    model = model if noise is None else noise.applied_to(model)
    detector = detector_for(model, options) if Y.shape[1] else None
    bits = np.empty((model.V.shape[-1], Y.shape[1]), np.int8)
    # One thread a task: Dask already runs a task on each core.
    return run_detector(
        detector, options, real_array("Y", Y), bits, workers=1, prior=prior, first=first
    )


def _chunks_of(stack: DaskArray, chunks: tuple[int | tuple[int, ...], ...]) -> list[Reals]:
    """Cut a stack or a prior into these delayed chunks."""
    import dask.array as da

    # With a name, Dask would read the whole of a mapped stack to hash it.
    lazy = stack.rechunk(chunks) if is_lazy(stack) else da.from_array(stack, chunks, name=False)
    return list(lazy.to_delayed().ravel())


def decode_lazily(
    Y: DaskArray,
    model: Model,
    options: Options,
    prior: DaskArray | None,
    noise_cov: Floats | float | None,
) -> DecodeResult:
    """Build the graph and compute nothing. One task estimates the noise for all the chunks."""
    import dask.array as da
    from dask import delayed

    (L, M), K = Y.shape, model.V.shape[-1]
    sizes = Y.chunks[1]
    # Each task gets its own part of the stacks, so the model that all of them share has none.
    no_blocks = {name: np.empty((0, *stack.shape[1:])) for name, stack in model.stacks.items()}
    shared_model = delayed(model.with_stacks(no_blocks), traverse=False)
    settings = delayed(options, traverse=False)
    noise = None
    if model.noise is None and M:
        sample = model.sample(M)
        taken = sample.taken(Y, axis=1), model.taken(sample).stacks
        noise = delayed(_estimate)(*taken, shared_model, delayed(sample, traverse=False), settings)
        noise_cov = da.from_delayed(noise.noise.covariance, (L, L), np.float64)

    stacks = {name: _chunks_of(stack, (sizes, -1, -1)) for name, stack in model.stacks.items()}
    priors: list[Reals | None] = [prior] * len(sizes)
    if prior is not None and prior.shape[1] == M:
        priors[:] = _chunks_of(prior, (-1, sizes))
    firsts = np.cumsum((0, *sizes[:-1])).tolist()
    results = []
    for n, (chunk, first) in enumerate(zip(Y.to_delayed().ravel(), firsts, strict=True)):
        own = {name: chunks[n] for name, chunks in stacks.items()}
        given = chunk, priors[n], own, shared_model, noise, settings, first
        results.append(delayed(_decode_chunk)(*given))

    def field(name: str, rows: tuple[int, ...], dtype: type) -> DaskArray:
        chunks = zip(results, sizes, strict=True)
        parts = [da.from_delayed(getattr(r, name), (*rows, size), dtype) for r, size in chunks]
        return da.concatenate(parts, axis=-1)

    return DecodeResult(
        field("bits", (K,), np.int8),
        field("exact", (), np.bool_) if METHODS[options.method].is_exact else None,
        field("nodes", (), np.int64) if options.count_nodes else None,
        field("llr", (K,), np.float64) if options.soft else None,
        noise_cov,
    )
