"""The noise estimate: decode, take the second moment of Y - V B, and decode again."""

import numpy as np

from ..checks import Floats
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
    return Ry if np.linalg.eigvalsh(Ry / spread / spread[:, None])[0] >= 1e-10 else None


def estimate_Rz(Y: Floats, V: Floats, search: bool = False) -> Floats:
    L, M = Y.shape
    power = np.maximum((Y**2).mean(1), (V**2).sum(1))
    power = power if power.any() else np.ones(L)
    doubt = min(1.0, (2 * L / M) ** 2)
    Ry, Rz = usable_Ry(Y), 1e-10 * power.mean() * np.eye(L)
    for round_ in range(4):
        if round_ == 0 and Ry is not None:
            B = sign(np.linalg.solve(Ry, V).T @ Y)
        elif search and round_ >= 2 and V.shape[1] <= 16:
            B, _ = exhaustive(inverse_root(Rz) @ Y, inverse_root(Rz) @ V, soft=False)
        else:
            B, _ = sic(Y, *triangular_form(V, inverse_root(Rz), "vblast", True))
        Z = Y - V @ B
        white = doubt * (Z**2).mean() + 1e-10 * (power + 1e-6 * power.mean())
        Rz = (1 - doubt) * Z @ Z.T / M + np.diag(white)
    return Rz
