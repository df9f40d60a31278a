"""Blocks and frames against a basis, and back."""

import math

import numpy as np

from ..core.checks import Floats, Reals
from ..kernels.media.coefficients import coefficients_for
from ..kernels.simd.transpose import SIDE
from .framing import Weights


def _project(samples: Reals, weights: Weights, patterns: Floats, out: Floats) -> None:
    """Fill `out`, L x M, for samples of whole blocks and L patterns in the shape of a block."""
    L, height, width = patterns.shape
    basis = np.ascontiguousarray(patterns).reshape(L, -1)
    if width % SIDE == 0 and height * width % (2 * SIDE) == 0:
        coefficients_for(samples.dtype, len(weights))(samples, weights, height, basis, out)
        return
    across = samples.shape[1] // width
    for number, top in enumerate(range(0, len(samples) if across else 0, height)):
        strip = samples[top : top + height, :, : len(weights)] @ np.array(weights)
        blocks = strip.reshape(height, across, width).swapaxes(1, 2).reshape(-1, across)
        out[:, number * across : (number + 1) * across] = basis @ blocks


def image_coefficients(samples: Reals, weights: Weights, basis: Floats) -> Floats:
    """Return the L x M coefficients of the whole blocks of H x W x channels, in row order.

    `samples` may be a flipped or transposed view. Then it is read in the order of its memory,
    against a basis that is turned alike, and only the far smaller result is put in order.
    """
    L = len(basis)
    side = math.isqrt(basis.shape[1])
    down, across = samples.shape[0] // side, samples.shape[1] // side
    samples = samples[: down * side, : across * side]
    patterns = basis.reshape(L, side, side)
    out = np.empty((L, down * across))
    rows, columns = samples.strides[:2]
    if rows >= columns >= 0:
        _project(samples, weights, patterns, out)
        return out
    flips = slice(None, None, -1 if rows < 0 else 1), slice(None, None, -1 if columns < 0 else 1)
    samples, patterns = samples[flips], patterns[:, *flips]
    if abs(rows) < abs(columns):
        _project(samples.swapaxes(0, 1), weights, patterns.swapaxes(1, 2), out)
        grid = out.reshape(L, across, down).swapaxes(1, 2)
    else:
        _project(samples, weights, patterns, out)
        grid = out.reshape(L, down, across)
    return np.ascontiguousarray(grid[:, *flips]).reshape(L, -1)


def audio_coefficients(
    samples: Reals, weights: Weights, basis: Floats, out: Floats | None = None
) -> Floats:
    """Return the L x M coefficients of the whole frames of samples x channels."""
    L, length = basis.shape
    out = np.empty((L, len(samples) // length)) if out is None else out
    samples = samples[: length * out.shape[1]]
    if samples.dtype == np.float64 or len(weights) > 2:  # too rare to have kernels of their own
        samples = np.einsum("sc,c->s", samples, weights)[:, None]
        weights = (1.0,)
    _project(np.ascontiguousarray(samples)[None], weights, basis[:, None], out)
    return out


def synthesise(coefficients: Floats, basis: Floats, across: int) -> Floats:
    """Return the float32 plane, `across` blocks wide, that has these coefficients and no others."""
    side = math.isqrt(basis.shape[1])
    blocks = coefficients.T.astype(np.float32).reshape(-1, 1, across, len(basis))
    patterns = basis.astype(np.float32).reshape(-1, side, side).swapaxes(0, 1)
    return np.asarray(blocks @ patterns).reshape(-1, side * across)
