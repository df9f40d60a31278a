"""The orthonormal DCT bases of a square block and of an audio frame."""

import functools

import numpy as np

from .checks import Floats


def dct_matrix(size: int) -> Floats:
    """Return the matrix of the DCT-II, in which row u is frequency u."""
    frequency = np.arange(size)[:, None]
    position = np.arange(size)
    matrix = np.cos(np.pi * frequency * (position + 0.5) / size) * (2 / size) ** 0.5
    matrix[0] /= 2**0.5
    return np.asarray(matrix)


@functools.lru_cache(maxsize=4)
def zigzag_basis(side: int = 8) -> Floats:
    """Return the DCT basis of a square block that is read row by row.

    Row i is coefficient i in JPEG's order.
    """
    # Along each anti-diagonal in turn, down the odd ones and up the even ones.
    cells = sorted(np.ndindex(side, side), key=lambda cell: (sum(cell), cell[1 - sum(cell) % 2]))
    return np.kron(dct_matrix(side), dct_matrix(side))[[side * u + v for u, v in cells]]
