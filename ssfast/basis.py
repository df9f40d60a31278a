"""The orthonormal DCT bases of an 8 x 8 block and of an audio frame."""

import functools

import numpy as np

from .checks import Floats


def dct_matrix(size: int) -> Floats:
    """DCT-II: row u is frequency u."""
    frequency, position = np.arange(size)[:, None], np.arange(size)
    matrix = np.cos(np.pi * frequency * (position + 0.5) / size) * (2 / size) ** 0.5
    matrix[0] /= 2**0.5
    return np.asarray(matrix)


@functools.cache
def zigzag_basis() -> Floats:
    """64 x 64: row i is JPEG's coefficient i, for a block that is read row by row."""
    # Along each anti-diagonal in turn, down the odd ones and up the even ones.
    cells = sorted(np.ndindex(8, 8), key=lambda cell: (sum(cell), cell[1 - sum(cell) % 2]))
    return np.kron(dct_matrix(8), dct_matrix(8))[[8 * u + v for u, v in cells]]
