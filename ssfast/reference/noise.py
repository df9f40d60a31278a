"""The noise estimate: decode, take the second moment of Y - V B, and decode again."""

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Bits, Flags, Floats
from .algebra import inverse_root, sic, sign, triangular_form
from .sphere_search import exhaustive


def sampled_blocks(M: int, wanted: int) -> NDArray[np.intp]:
    """Runs of 16, an odd number of blocks apart."""
    runs = max(wanted // 16, 2)
    if 18 * runs > M:
        return np.arange(M)
    step = (M - 16) // (runs - 1)
    step -= 1 if step % 2 == 0 else 0
    return np.asarray((step * np.arange(runs)[:, None] + np.arange(16)).ravel())


def sample_of(Y: Floats, K: int) -> Floats:
    L, M = Y.shape
    most = 65_536 if L <= 128 else 32_768
    blocks = sampled_blocks(M, most if K > 16 else min(max(8192, 640 * L, M // 8), most))
    return Y if len(blocks) == M else Y[:, blocks]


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


def _regularised(moments: Floats, M: int, floor: Floats) -> Floats:
    """Drawn towards white noise, as far as its M blocks are few."""
    variances = moments.diagonal()
    doubt = min(1.0, (2 * len(moments) / M) ** 2)
    white = doubt * variances.mean() + floor + 1e-10 * variances
    return np.asarray((1 - doubt) * moments + np.diag(white))


def covariance_of(Z: Floats, floor: Floats) -> Floats:
    return _regularised(Z @ Z.T / Z.shape[1], Z.shape[1], floor)


def gains_of(Y: Floats, signal: Floats, Rz: Floats) -> Floats:
    """The multiple of its decoded signal that fits each block best."""
    T = inverse_root(Rz)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(((T @ Y) * (T @ signal)).sum(0) / ((T @ signal) ** 2).sum(0))


def _partly_marked(Y: Floats, Z: Floats, gains: Floats) -> bool:
    """From 32 runs of 16 blocks."""
    run_of_block = np.arange(len(gains)) // 16
    runs = run_of_block[-1] + 1
    tested = np.isin(run_of_block, np.floor(np.arange(32) * ((5**0.5 - 1) / 2) % 1 * runs))
    tested |= runs <= 32
    low, high = (gains[tested] < 0.25).sum(), (gains[tested] > 1.75).sum()
    if low - high <= max(2 * (low + high) ** 0.5, 0.02 * tested.sum()):
        return False
    tested &= run_of_block < len(gains) // 16
    energies = (Z**2).sum(0) * tested
    empty = (Y**2).sum(0) < energies / 4
    empty_runs = (np.bincount(run_of_block, empty) == 16).sum()
    erased = ((Y**2).sum(0) < energies / 100).sum()
    return bool(
        erased <= low / 2 or empty_runs >= 3 or energies[empty].sum() > energies[~empty].sum()
    )


def _sure_runs(gains: Floats) -> tuple[Flags, Flags]:
    """The blocks in runs of 16 where 12 gains are near 1, and where they are near a half."""
    run_of_block = np.arange(len(gains)) // 16
    whole = np.bincount(run_of_block, (gains > 0.7) & (gains < 1.3)) >= 12
    halved = np.bincount(run_of_block, (gains > 0.45) & (gains < 0.6)) >= 12
    return whole[run_of_block], halved[run_of_block]


def _marked_rounds(
    Y: Floats, V: Floats, floor: Floats, *, search: bool
) -> tuple[Floats, Bits, Floats]:
    """Rz, the bits and the gains, where only some blocks are marked."""
    M = Y.shape[1]
    Ry = covariance_of(Y, floor)

    def with_signal_as_noise(weight: float) -> Floats:
        return _regularised((Y @ Y.T / M + weight * V @ V.T) / (1 + weight), M, floor)

    B = best_bits(Y, V, inverse_root(with_signal_as_noise(1000)), search=False)
    whole, halved = _sure_runs(gains_of(Y, V @ B, Ry))
    clipping = halved.sum() / max(whole.sum(), 1e-9)
    Rz = with_signal_as_noise(min(0.5 * (1 + clipping) ** 2, 1000))
    for _ in range(2):
        B = best_bits(Y, V, inverse_root(Rz), search=search)
        gains = gains_of(Y, V @ B, Ry)
        whole, halved = _sure_runs(gains)
        if (whole | halved).mean() < 0.25 and (gains > 0.4).mean() < 0.85:
            break
        Rz = covariance_of((Y - V @ B)[:, gains > 0.4], floor)
    return Rz, B, gains


def noise_rounds(Y: Floats, V: Floats, *, search: bool) -> tuple[Floats, Floats]:
    """Rz, and the residuals that it was taken from."""
    L = len(Y)
    lengths = (V**2).sum(0)
    floor = 1e-10 * (lengths.min() or lengths.max() or 1.0) / L + 1e-28 * (Y**2).mean(1)
    Ry = usable_Ry(Y)
    Rz = floor.max() * np.eye(L)
    for round_ in range(3 if search and V.shape[1] <= 16 else 4):
        if round_ == 0 and Ry is not None:
            B = sign(np.linalg.solve(Ry, V).T @ Y)
        else:
            B = best_bits(Y, V, inverse_root(Rz), search=search and round_ > 1)
        Z = Y - V @ B
        Rz = covariance_of(Z, floor)
    if not _partly_marked(Y, Z, gains_of(Y, V @ B, Rz)):
        return Rz, Z
    marked_Rz, marked_B, gains = _marked_rounds(Y, V, floor, search=search)
    sure = np.logical_or(*_sure_runs(gains))
    if V.shape[1] > 40 and (marked_B == B)[:, sure].all():
        return Rz, Z
    return marked_Rz, Y - V @ (marked_B * (gains > 0.4))


def estimate_Rz(Y: Floats, V: Floats, *, search: bool = False) -> Floats:
    return noise_rounds(Y, V, search=search)[0]


def offset_of(Y: Floats, V: Floats) -> Floats | None:
    """L x 1: the constant in Y, if the mean of a row is more than bits and chance explain."""
    M = Y.shape[1]
    offset = Y.mean(1, keepdims=True)
    chance = Y.std(1) * max(6 / M**0.5, 1000 / M**2)
    if M < 2 or (np.abs(offset[:, 0]) <= np.abs(V).sum(1) + chance).all():
        return None
    for _ in range(4):
        offset = offset + noise_rounds(Y - offset, V, search=True)[1].mean(1, keepdims=True)
    return np.asarray(offset)
