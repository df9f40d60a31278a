"""The noise estimate: decode, take the second moment of Y - V B, and decode again."""

import numpy as np

from ..checks import Bits, Floats
from .algebra import inverse_root, sic, sign, triangular_form
from .search import exhaustive


def sample_of(Y: Floats) -> Floats:
    """At most 256 evenly spread runs of 256 blocks."""
    L, M = Y.shape
    runs = 256 if L <= 128 else 128
    if runs * 256 >= M:
        return Y
    starts = np.arange(runs) * (M - 256) // (runs - 1)
    return Y[:, (starts[:, None] + np.arange(256)).ravel()]


def usable_Ry(Y: Floats) -> Floats | None:
    """The sample Ry, unless it is rough or singular."""
    L, M = Y.shape
    Ry = Y @ Y.T / M
    spread = np.sqrt(Ry.diagonal())
    if 32 * L > M or not spread.all():
        return None
    eigenvalues = np.linalg.eigvalsh(Ry / spread / spread[:, None])
    return Ry if eigenvalues[0] > 0 and (1 / eigenvalues).sum() < 1e10 else None


def best_bits(Y: Floats, V: Floats, T: Floats, *, search: bool) -> Bits:
    if search and V.shape[1] <= 16:
        return exhaustive(Y, V, T, soft=False)[0]
    return sic(Y, *triangular_form(V, T, "vblast", regularize=True))[0]


def noise_rounds(Y: Floats, V: Floats, *, search: bool) -> tuple[Floats, Floats]:
    """Rz, and the residuals that it was taken from."""
    L, M = Y.shape
    lengths = (V**2).sum(0)
    floor = 1e-10 * (lengths.min() or lengths.max() or 1.0) / L + 1e-28 * (Y**2).mean(1)
    doubt = min(1.0, (2 * L / M) ** 2)
    Ry, Rz = usable_Ry(Y), floor.max() * np.eye(L)
    for round_ in range(3 if search and V.shape[1] <= 16 else 4):
        if round_ == 0 and Ry is not None:
            B = sign(np.linalg.solve(Ry, V).T @ Y)
        else:
            B = best_bits(Y, V, inverse_root(Rz), search=search and round_ > 0)
        Z = Y - V @ B
        white = doubt * (Z**2).mean() + floor + 1e-10 * (Z**2).mean(1)
        Rz = (1 - doubt) * Z @ Z.T / M + np.diag(white)
    return Rz, Z


def estimate_Rz(Y: Floats, V: Floats, *, search: bool = False) -> Floats:
    return noise_rounds(Y, V, search=search)[0]


def offset_of(Y: Floats, V: Floats) -> Floats | None:
    """L x 1: the constant in Y, if the mean of a row is more than bits and chance explain."""
    M, offset = Y.shape[1], Y.mean(1, keepdims=True)
    chance = Y.std(1) * max(6 / M**0.5, 1000 / M**2)
    if M < 2 or (np.abs(offset[:, 0]) <= np.abs(V).sum(1) + chance).all():
        return None
    for _ in range(4):
        offset = offset + noise_rounds(Y - offset, V, search=True)[1].mean(1, keepdims=True)
    return np.asarray(offset)
