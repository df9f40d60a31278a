"""The noise estimate: decode, take the second moment of Y - V B, and decode again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Bits, Flags, Floats
from .algebra import inverse_root, mmse_filter, sic, sign, triangular_form
from .sphere_search import exhaustive


class Fit(NamedTuple):
    Rz: Floats
    residuals: Floats  # that Rz was taken from
    gain_variance: float = 0.0  # this multiple of a block's V V' is noise too, if V is a stack


class Sample(NamedTuple):
    """The blocks that the noise is estimated from, less any constant."""

    Y: Floats
    V: Floats
    offset: Floats  # L x 1


def signal_of(V: Floats, B: Bits) -> Floats:
    return np.asarray(V @ B if V.ndim == 2 else (V @ B.T[:, :, None])[:, :, 0].T)


def _of_blocks(V: Floats, blocks: NDArray[np.intp] | Flags) -> Floats:
    return V if V.ndim == 2 else V[blocks]


def _common_signal(V: Floats) -> Floats:
    """Return V V', for the mean of a stack."""
    common = V if V.ndim == 2 else V.mean(0)
    return common @ common.T


def _squares(V: Floats) -> Floats:
    return np.asarray(V**2 if V.ndim == 2 else (V**2).mean(0))


def own_covariances(V: Floats, Rz: Floats, gain_variance: float) -> Floats:
    """Return the noise of each block of a stack, or just Rz where they all have that."""
    return Rz + gain_variance * V @ V.swapaxes(1, 2) if gain_variance and V.ndim == 3 else Rz


def sampled_blocks(M: int, wanted: int) -> NDArray[np.intp]:
    """Choose runs of 16, an odd number of blocks apart."""
    runs = max(wanted // 16, 2)
    if 18 * runs > M:
        return np.arange(M)
    step = (M - 16) // (runs - 1)
    step -= 1 if step % 2 == 0 else 0
    return np.asarray((step * np.arange(runs)[:, None] + np.arange(16)).ravel())


def _ordinary(Y: Floats, V: Floats) -> Flags:
    """Flag the blocks that are not far louder than nearly all of the others."""
    M = Y.shape[1]
    weights = 1 / ((Y**2).mean(1) + 1e-300)
    loudness = np.maximum(weights @ Y**2, weights @ _squares(V).sum(1))
    return np.asarray(loudness <= 8 * np.sort(loudness)[-1 - min(max(3, M // 50), M // 4)])


def sample_of(Y: Floats, V: Floats) -> Sample:
    M = Y.shape[1]
    L, K = V.shape[-2:]
    most = 65_536 if L <= 128 else 32_768
    wanted = most if K > 16 else min(max(8192, 640 * L, M // 8), most)
    blocks = sampled_blocks(M, wanted if V.ndim == 2 else min(wanted, 2**14, 2**23 // (L * K)))
    if len(blocks) < M:
        Y, V = Y[:, blocks], _of_blocks(V, blocks)
    if not (kept := _ordinary(Y, V)).all():
        Y, V = Y[:, kept], _of_blocks(V, kept)
    M = Y.shape[1]
    explained = np.sqrt(_squares(V)).sum(1) + Y.std(1) * max(6 / M**0.5, 1000 / M**2)
    if M < 2 or (np.abs(Y.mean(1)) <= explained).all():
        return Sample(Y, V, np.zeros((L, 1)))
    kept = _ordinary(Y - Y.mean(1, keepdims=True), V)
    Y, V = Y[:, kept], _of_blocks(V, kept)
    offset = Y.mean(1, keepdims=True)
    for _ in range(4):
        offset = offset + noise_rounds(Y - offset, V, search=True).residuals.mean(1, keepdims=True)
    return Sample(Y - offset, V, offset)


def _is_well_conditioned(covariance: Floats) -> bool:
    if (covariance.diagonal() <= 0).any():
        return False
    spread = np.sqrt(covariance.diagonal())
    eigenvalues = np.linalg.eigvalsh(covariance / spread / spread[:, None])
    return bool(eigenvalues[0] > 0 and (1 / eigenvalues).sum() < 1e10)


def usable_Ry(Y: Floats) -> Floats | None:
    """Return the sample Ry, unless it is rough or singular."""
    L, M = Y.shape
    Ry = Y @ Y.T / M
    return Ry if 32 * L <= M and _is_well_conditioned(Ry) else None


def implied_by(Ry: Floats, V: Floats, M: int) -> Floats:
    """Return Ry - V V', with Ry scaled up until that is positive definite."""
    Rz = Ry - _common_signal(V)
    excess = 3 * (V.shape[-1] / M) ** 0.5
    while not _is_well_conditioned(Rz):
        Rz = (1 + excess) * Ry - _common_signal(V)
        excess *= 4
    return Rz


def best_bits(Y: Floats, V: Floats, Rz: Floats, *, search: bool) -> Bits:
    """Decode by the search where that is wanted and cheap, and otherwise by regularised SIC."""
    if V.ndim == 3:
        noises = np.broadcast_to(Rz, (len(V), len(Y), len(Y)))
        blocks = zip(Y.T[:, :, None], V, noises, strict=True)
        return np.hstack([best_bits(*block, search=search) for block in blocks])
    T = inverse_root(Rz)
    if search and V.shape[1] <= 16:
        return exhaustive(Y, V, T, soft=False)[0]
    return sic(Y, *triangular_form(V, T, "vblast", regularize=True))[0]


def _smi_mmse_bits(Y: Floats, V: Floats, Ry: Floats) -> Bits:
    if V.ndim == 2:
        return sign(np.linalg.solve(Ry, V).T @ Y)
    T = inverse_root(implied_by(Ry, V, len(V)))
    return sign(np.column_stack([mmse_filter(own, T) @ y for y, own in zip(Y.T, V, strict=True)]))


def _regularised(moments: Floats, M: int, floor: Floats) -> Floats:
    """Draw a second moment towards white noise, if its blocks are few or show no colour."""
    L = len(moments)
    power = moments.diagonal().mean()
    floors = np.diag(floor + 1e-10 * moments.diagonal())
    whiteness = min(1.0, (2 * L / M) ** 2)
    if whiteness < 1 and power > 0:
        log_ratio = L * np.log(power) - np.linalg.slogdet(moments + floors)[1]
        mauchly = (M - (2 * L * L + L + 2) / (6 * L)) * log_ratio
        freedom = L * (L + 1) / 2 - 1
        allowed = 1.5 * freedom + 3.5 * (2 * freedom) ** 0.5
        whiteness = max(whiteness, (allowed / mauchly) ** 4 if mauchly > allowed else 1.0)
    return np.asarray((1 - whiteness) * moments + whiteness * power * np.eye(L) + floors)


def covariance_of(Z: Floats, floor: Floats) -> Floats:
    return _regularised(Z @ Z.T / Z.shape[1], Z.shape[1], floor)


def gains_of(Y: Floats, signal: Floats, Rz: Floats) -> Floats:
    """Return the multiple of its decoded signal that fits each block best."""
    T = inverse_root(Rz)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(((T @ Y) * (T @ signal)).sum(0) / ((T @ signal) ** 2).sum(0))


def _partly_marked(Y: Floats, Z: Floats, gains: Floats) -> bool:
    """Judge from 32 runs of 16 blocks whether some hold no mark."""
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
    """Flag the runs of 16 blocks where 12 gains are near 1, and where they are near a half."""
    run_of_block = np.arange(len(gains)) // 16
    whole = np.bincount(run_of_block, (gains > 0.7) & (gains < 1.3)) >= 12
    halved = np.bincount(run_of_block, (gains > 0.45) & (gains < 0.6)) >= 12
    return whole[run_of_block], halved[run_of_block]


class _PartialFit(NamedTuple):
    fit: Fit
    bits: Bits
    gains: Floats


def _marked_rounds(Y: Floats, V: Floats, floor: Floats, *, search: bool) -> _PartialFit:
    """Estimate the noise where only some of the blocks are marked."""
    M = Y.shape[1]
    Ry = covariance_of(Y, floor)

    def with_signal_as_noise(weight: float) -> Floats:
        return _regularised((Y @ Y.T / M + weight * _common_signal(V)) / (1 + weight), M, floor)

    B = best_bits(Y, V, with_signal_as_noise(1000), search=False)
    whole, halved = _sure_runs(gains_of(Y, signal_of(V, B), Ry))
    clipping = halved.sum() / max(whole.sum(), 1e-9)
    weight = min(0.5 * (1 + clipping) ** 2, 1000)
    Rz = with_signal_as_noise(weight)
    gain_variance = weight / (1 + weight) if halved.any() else 0.0
    for _ in range(2):
        B = best_bits(Y, V, own_covariances(V, Rz, gain_variance), search=search)
        gains = gains_of(Y, signal_of(V, B), Ry)
        whole, halved = _sure_runs(gains)
        if (whole | halved).mean() < 0.25 and (gains > 0.4).mean() < 0.85:
            break
        Rz = covariance_of((Y - signal_of(V, B))[:, gains > 0.4], floor)
        gain_variance = 0.0
    return _PartialFit(Fit(Rz, Y - signal_of(V, B) * (gains > 0.4), gain_variance), B, gains)


def noise_rounds(Y: Floats, V: Floats, *, search: bool) -> Fit:
    L, K = V.shape[-2:]
    lengths = _squares(V).sum(0)
    floor = 1e-10 * (lengths.min() or lengths.max() or 1.0) / L + 1e-28 * (Y**2).mean(1)
    Ry = usable_Ry(Y)
    Rz = floor.max() * np.eye(L)
    B = np.zeros((K, Y.shape[1]), np.int8)
    for round_ in range(3 if search and K <= 16 else 4):
        before = B
        if round_ == 0 and Ry is not None:
            B = _smi_mmse_bits(Y, V, Ry)
        else:
            B = best_bits(Y, V, Rz, search=search and round_ > 1)
        if np.array_equal(B, before):
            break
        Z = Y - signal_of(V, B)
        Rz = covariance_of(Z, floor)
    if not _partly_marked(Y, Z, gains_of(Y, Y - Z, Rz)):
        return Fit(Rz, Z)
    partial = _marked_rounds(Y, V, floor, search=search)
    sure = np.logical_or(*_sure_runs(partial.gains))
    return Fit(Rz, Z) if K > 40 and (partial.bits == B)[:, sure].all() else partial.fit


def estimate_Rz(Y: Floats, V: Floats, *, search: bool = False) -> Floats:
    sample = sample_of(Y, V)
    return noise_rounds(sample.Y, sample.V, search=search).Rz
