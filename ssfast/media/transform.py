"""The orthonormal DCT of 8 x 8 blocks and of audio frames, a band at a time."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..checks import Floats, whole_number
from ..kernels.coefficients import coefficients_for


def dct_matrix(size: int) -> Floats:
    """DCT-II: row u is frequency u."""
    frequency, position = np.arange(size)[:, None], np.arange(size)
    matrix = np.cos(np.pi * frequency * (position + 0.5) / size) * (2 / size) ** 0.5
    matrix[0] /= 2**0.5
    return np.asarray(matrix)


@functools.cache
def _whole_basis(kind: str) -> Floats:
    if kind == "audio":
        return dct_matrix(64)
    # JPEG's zig-zag: along each anti-diagonal in turn, down the odd ones and up the even ones.
    cells = sorted(np.ndindex(8, 8), key=lambda cell: (sum(cell), cell[1 - sum(cell) % 2]))
    return np.kron(dct_matrix(8), dct_matrix(8))[[8 * u + v for u, v in cells]]


def band_basis(kind: str, L: int, start: int | None) -> Floats:
    """L x 64: the DCT coefficients start..start+L-1 of an "image" block or an "audio" frame."""
    L = whole_number("L", L, most=64)
    first = 64 - L if start is None else whole_number("start", start, least=0, most=64 - L)
    return _whole_basis(kind)[first : first + L]


def analyse(plane: NDArray[Any], basis: Floats) -> Floats:
    """L x M: each whole 8 x 8 block of `plane`, in row order, against the rows of `basis`."""
    plane = np.ascontiguousarray(plane, np.uint8 if plane.dtype == np.uint8 else np.float64)
    out = np.empty((len(basis), (plane.shape[0] // 8) * (plane.shape[1] // 8)))
    coefficients_for(plane.dtype)(plane, np.ascontiguousarray(basis), out)
    return out


def synthesise(coefficients: Floats, basis: Floats, across: int) -> Floats:
    """The plane, `across` blocks wide, that has these coefficients and no others."""
    blocks = (coefficients.T @ basis).reshape(-1, across, 8, 8)
    return blocks.transpose(0, 2, 1, 3).reshape(-1, 8 * across)
