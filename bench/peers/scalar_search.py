"""The peer that a capable user would write: a scalar Schnorr-Euchner search in Numba."""

import numpy as np
from numba import njit

from ssfast.core.checks import Bits, Floats


@njit(cache=True, fastmath={"contract", "reassoc", "nsz"}, error_model="numpy")
def search(R: Floats, Z: Floats, max_nodes: int, bits: Bits) -> None:
    """bits[m] = argmin |Z[m] - R b|, for Z and bits of M x K; or zeros, past about `max_nodes`.

    `centres[k, j]` is z[k] less the levels from j up. A level redoes only the sums below the
    highest bit that has changed since its last visit.
    """
    M, K = Z.shape
    centres = np.empty((K, K + 1), R.dtype)
    redo_from = np.empty(K + 1, np.int64)
    path = np.empty(K, R.dtype)
    above = np.zeros(K + 1, R.dtype)
    farther = np.empty(K, R.dtype)
    for m in range(M):
        for k in range(K):
            centres[k, K] = Z[m, k]
            redo_from[k] = K - 1
        k = K - 1
        radius = np.inf
        nodes = 0
        while k < K:
            nodes += 2
            top = redo_from[k]
            centre = centres[k, top + 1]
            for j in range(top, k, -1):
                centre -= R[k, j] * path[j]
                centres[k, j] = centre
            redo_from[k] = min(k + 1, K - 1)
            path[k] = 1.0 if centre >= 0 else -1.0
            distance = above[k + 1] + (abs(centre) - R[k, k]) ** 2
            farther[k] = above[k + 1] + (abs(centre) + R[k, k]) ** 2
            if k > 0:
                redo_from[k - 1] = max(redo_from[k - 1], top)
            elif distance < radius:
                radius = distance
                for j in range(K):
                    bits[m, j] = path[j]
            if distance >= radius:
                k += 1
                while k < K and farther[k] >= radius:
                    k += 1
                if k < K and nodes > max_nodes:
                    bits[m], k = 0, K
                if k == K:
                    break
                path[k] = -path[k]
                distance = farther[k]
                farther[k] = np.inf
            above[k] = distance
            k -= 1
