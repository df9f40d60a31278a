"""The orthonormal DCT of 8 x 8 blocks and of audio frames, a band at a time."""

import functools

import numpy as np

from ..basis import dct_matrix, zigzag_basis
from ..checks import Floats, Reals, whole_number
from ..kernels.coefficients import coefficients_for

_frame_basis = functools.cache(lambda: dct_matrix(64))


def band_basis(kind: str, L: int, start: int | None) -> Floats:
    """L x 64: the DCT coefficients start..start+L-1 of an "image" block or an "audio" frame."""
    L = whole_number("L", L, most=64)
    first = 64 - L if start is None else whole_number("start", start, least=0, most=64 - L)
    return (_frame_basis() if kind == "audio" else zigzag_basis())[first : first + L]


def analyse(plane: Reals, basis: Floats) -> Floats:
    """L x M: each whole 8 x 8 block of `plane`, in row order, against the rows of `basis`."""
    plane = np.ascontiguousarray(plane, np.uint8 if plane.dtype == np.uint8 else np.float64)
    out = np.empty((len(basis), (plane.shape[0] // 8) * (plane.shape[1] // 8)))
    coefficients_for(plane.dtype)(plane, np.ascontiguousarray(basis), out)
    return out


def synthesise(coefficients: Floats, basis: Floats, across: int) -> Floats:
    """The plane, `across` blocks wide, that has these coefficients and no others."""
    blocks = (coefficients.T @ basis).reshape(-1, across, 8, 8)
    return blocks.transpose(0, 2, 1, 3).reshape(-1, 8 * across)
