"""JADE, from Cardoso's description in "High-order contrasts for independent component analysis".

Whiten, form the fourth-order cumulant matrices, and find the one rotation that makes them all as
nearly diagonal as it can, by sweeps of plane rotations.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ...core.checks import Floats
from ..ica import principal_whiteners

MAX_K = 48  # the cumulants take K^4 / 2 numbers


def _cumulant_matrices(Z: Floats) -> Floats:
    """Return the K x K x K(K+1)/2 fourth-order cumulant matrices of a white Z."""
    K, M = Z.shape
    pairs = list(itertools.combinations_with_replacement(range(K), 2))
    matrices = np.empty((K, K, len(pairs)))
    for number, (i, j) in enumerate(pairs):
        matrix = (Z * (Z[i] * Z[j])) @ Z.T / M
        if i == j:
            matrix -= np.eye(K)
        matrix[i, j] -= 1
        matrix[j, i] -= 1
        matrices[..., number] = matrix if i == j else 2**0.5 * matrix
    return matrices


def unmix(
    Y: Floats, K: int, max_sweeps: int, report: Callable[[int, int], object]
) -> tuple[Floats, int, bool]:
    """Return up to K source streams, the sweeps made, and whether the last one had nothing to
    rotate.
    """
    whitener = principal_whiteners(Y)[:K]
    Z = whitener[whitener.any(1)] @ Y
    matrices = _cumulant_matrices(Z)
    rotation = np.eye(len(Z))
    smallest_angle = 0.01 / math.sqrt(Y.shape[1])  # well below what the sample can resolve
    for sweep in range(1, max_sweeps + 1):
        rotated = False
        for p, q in itertools.combinations(range(len(Z)), 2):
            on = matrices[p, p] - matrices[q, q]
            off = 2 * matrices[p, q]
            angle = math.atan2(2 * on @ off, on @ on - off @ off) / 4
            if abs(angle) > smallest_angle:
                rotated = True
                cos, sin = math.cos(angle), math.sin(angle)
                for array in (rotation, matrices, matrices.swapaxes(0, 1)):
                    array[p], array[q] = (
                        cos * array[p] + sin * array[q],
                        cos * array[q] - sin * array[p],
                    )
        if not rotated:
            return rotation @ Z, sweep, True
        report(sweep, max_sweeps + 1)
    return rotation @ Z, max_sweeps, False
