"""The peer for a stack: a scalar Numba search that factors each block's carriers in turn."""

import numpy as np
from numba import njit

from ssfast.core.checks import Bits, Floats


@njit(cache=True, fastmath=True, error_model="numpy")
def search_each(Y: Floats, V: Floats, variance: float, sort: bool, bits: Bits) -> None:
    """Y : M x L. V : M x L x K. bits : M x K. It works in their precision.

    With `sort`, each step of the factoring takes the weakest level that is left.
    """
    M, L, K = V.shape
    A = np.empty((K + 1, L), V.dtype)
    G = np.empty((K, K + 1), V.dtype)
    R = np.empty((K, K + 1), V.dtype)
    path = np.empty(K, V.dtype)
    above = np.zeros(K + 1, V.dtype)
    farther = np.empty(K, V.dtype)
    order = np.arange(K + 1)
    for m in range(M):
        for n in range(L):
            for k in range(K):
                A[k, n] = V[m, n, k]
            A[K, n] = Y[m, n]
        for i in range(K):
            order[i] = i
            for j in range(i, K + 1):
                total = above[K]
                for n in range(L):
                    total += A[i, n] * A[j, n]
                G[i, j] = total
                if j < K:
                    G[j, i] = total
            G[i, i] += variance

        for k in range(K):
            if sort:
                for i in range(k + 1, K):
                    if G[order[i], order[i]] < G[order[k], order[k]]:
                        order[i], order[k] = order[k], order[i]
            pivot = order[k]
            scale = 1 / np.sqrt(G[pivot, pivot])
            for j in range(K + 1):
                G[pivot, j] *= scale
            for i in range(k + 1, K):
                other = order[i]
                link = G[pivot, other]
                for j in range(K + 1):
                    G[other, j] -= link * G[pivot, j]
        for k in range(K):
            for j in range(k, K + 1):
                R[k, j] = G[order[k], order[j]]

        k = K - 1
        radius = 1e30
        while True:
            centre = R[k, K]
            for j in range(K - 1, k, -1):
                centre -= R[k, j] * path[j]
            path[k] = 1.0 if centre >= 0 else -1.0
            distance = above[k + 1] + (abs(centre) - R[k, k]) ** 2
            farther[k] = above[k + 1] + (abs(centre) + R[k, k]) ** 2
            if k == 0 and distance < radius:
                radius = distance
                for j in range(K):
                    bits[m, order[j]] = path[j]
            if k == 0 or distance >= radius:
                k += 1
                while k < K and farther[k] >= radius:
                    k += 1
                if k == K:
                    break
                path[k] = -path[k]
                distance = farther[k]
                farther[k] = 1e30
            above[k] = distance
            k -= 1
