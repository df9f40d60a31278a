"""The end-to-end peer: what a capable user would write with Pillow and NumPy, and no ssfast.

It follows the default call: SMI-MMSE, then rounds of estimating the noise and searching. It is
tuned for speed: float32, Pillow's rounded luma, no colour decoded from a JPEG, one round fewer,
no checks, and no temporary file.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

from ssfast.core.basis import zigzag_basis
from ssfast.core.checks import Floats

from . import scalar_search

Search = Callable[[Floats, Floats], Floats]  # whitened carriers and M x L blocks, to M x K bits
SEARCHES = 2
SCORES_AT_ONCE = 1 << 16  # anything from 2^14 to 2^17 is as quick


def every_point(K: int) -> Search:
    """One matrix product scores all 2^K points."""
    points = np.where(np.arange(1 << K)[:, None] >> np.arange(K) & 1, -1, 1).astype(np.float32)

    def search(A: Floats, Z: Floats) -> Floats:
        images = A @ points.T
        # A last column of ones lets the product subtract half of each point's energy too.
        weights = np.vstack([images, -0.5 * np.einsum("lp,lp->p", images, images)])
        Z = np.column_stack([Z, np.ones(len(Z), Z.dtype)])
        step = max(SCORES_AT_ONCE >> K, 1)
        best = [(Z[m : m + step] @ weights).argmax(1) for m in range(0, len(Z), step)]
        return points[np.concatenate(best)]

    return search


def depth_first(A: Floats, Z: Floats) -> Floats:
    """The scalar sphere decoder, regularised, in the V-BLAST order."""
    L, K = A.shape
    stacked = np.vstack([A, np.eye(K)])
    left = np.arange(K)
    order = np.empty(K, int)
    covariance = np.linalg.inv(stacked.T @ stacked)
    for level in reversed(range(K)):
        order[level] = k = left[covariance.diagonal()[left].argmin()]
        covariance -= np.outer(covariance[k], covariance[k] / covariance[k, k])
        left = left[left != k]
    Q, R = np.linalg.qr(stacked.take(order, 1))
    signs = np.sign(R.diagonal())
    bits = np.empty((len(Z), K), np.int8)
    R = (signs[:, None] * R).astype(np.float32)
    Q = (Q[:L] * signs).astype(np.float32)
    scalar_search.search(R, Z @ Q, 10_000_000, bits)
    return bits.take(np.argsort(order), 1).astype(np.float32)


class PlainScript:
    def __init__(self, V: Floats, search: Search) -> None:
        self._V = V.astype(np.float32)
        self._search = search
        self._basis = zigzag_basis()[64 - len(V) :].T.astype(np.float32, order="C")

    def _blocks(self, path: Path) -> Floats:
        with Image.open(path) as image:
            image.draft("L", None)
            pixels = np.asarray(image if image.mode == "L" else image.convert("L"))
        down, across = pixels.shape[0] // 8, pixels.shape[1] // 8
        rows = np.ascontiguousarray(pixels[: 8 * down, : 8 * across]).view(np.uint64)
        blocks = rows.reshape(down, 8, across).swapaxes(1, 2).copy().view(np.uint8)
        return np.asarray(blocks.reshape(-1, 64).astype(np.float32) @ self._basis)

    def decode(self, path: Path, out: Path) -> None:
        Y = self._blocks(path)
        V = self._V
        bits = np.copysign(np.float32(1), Y @ np.linalg.solve(Y.T @ Y, V))
        for _ in range(SEARCHES):
            residuals = Y - bits @ V.T
            T = np.linalg.inv(np.linalg.cholesky(residuals.T @ residuals / len(Y)))
            bits = self._search(T @ V, Y @ T.T)
        np.save(out, bits.T.astype(np.int8))
