"""From a host and its model to each block's G and c, the mark's gain, and whether it is there.

The model is a quadratic form A, the inverse of the host's local covariance. For a block's patterns
P and the marked signal x, G = P A P' and c = P A x. Then c = gain G b + noise of covariance G.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..core.checks import Floats
from ..local.probe import Mark
from .tiling import Tiling

RIDGE = 1e-5  # of G's diagonal: more than float32 can have taken from an eigenvalue
FALSE_ALARM = 1e-5  # the chance that one floor finds a mark that is not there

# Set by hand, with the covers of `bench patterns` and `bench patterns-found` in view.
FEWEST_DECOYS, MOST_DECOYS = 4, 48
INDEPENDENT_DECOYS = 12  # at most: shifts of one signal are not wholly independent
DECOY_VALUES = 384  # of c, for each floor: they give its noise to about 7%
# An energy of c far above the 1 of noise. Decoys that come near it are shifted copies of the mark.
LEAST_COHERENT = 300.0
FLOOR_ADVANTAGE = 1.1  # in the signal to noise ratio, that a higher floor needs to be chosen
LEAST_RATIO = 1.15  # of the energy of c to that of the decoys, which many bits make too precise
GAIN_STEPS = 3
LOUD_MARK = 0.02  # its whitened energy for a sample, from which it spoils the model
SURE = 12.0  # with no smaller ratio, another round would change nothing
ROUNDS = 3
SLOPE = 0.8  # of c against the mark, over G's: a mark lowers its own weights


class HostModel(Protocol):
    floors: tuple[float, ...]  # the least deviations to try, from the lowest up
    decoy_shift: int

    def apply(self, floor: float, signals: list[Floats], results: list[Floats]) -> None:
        """Fit A to the first signal, and fill each result with A times its signal."""

    def grams(self, floor: float, host: Floats) -> Floats:
        """Fit A to the host, and return the M x K x K matrices G."""


class System(NamedTuple):
    """For each block, c = G b + noise of covariance G."""

    G: Floats  # M x K x K
    c: Floats  # M x K


class _Look(NamedTuple):
    """The correlations with the host, as whitened at one floor."""

    floor: float
    c: Floats
    decoys: Floats  # D x M x K: the same with shifted copies, which hold no mark

    def signal_to_noise(self) -> float:
        """Return a geometric mean over the blocks, so that the best ones do not decide alone."""
        noises = np.square(self.decoys).mean((0, 2)) + 1e-300
        return float(np.expm1(np.log1p(np.square(self.c).mean(1) / noises).mean()))


def _looks(model: HostModel, tiling: Tiling, host: Floats, floors: Sequence[float]) -> list[_Look]:
    fewest = FEWEST_DECOYS if tiling.M == 1 else INDEPENDENT_DECOYS
    count = min(max(DECOY_VALUES // (tiling.M * tiling.K), fewest), MOST_DECOYS)
    whitened = np.empty_like(host)
    signals = []
    for floor in floors:
        model.apply(floor, [host], [whitened])
        signals += tiling.with_decoys(whitened, count, model.decoy_shift)
    sums = tiling.correlations(signals).reshape(len(floors), -1, tiling.M, tiling.K)
    return [_Look(floor, own[0], own[1:]) for floor, own in zip(floors, sums, strict=True)]


def _best_look(looks: list[_Look]) -> _Look:
    scores = [look.signal_to_noise() / FLOOR_ADVANTAGE**n for n, look in enumerate(looks)]
    return looks[int(np.argmax(scores))]


def _with_ridge(G: Floats) -> Floats:
    diagonals = G.diagonal(0, 1, 2)
    ridges = RIDGE * diagonals + RIDGE**3 * diagonals.mean(0)
    return np.asarray(G + ridges[:, :, None] * np.eye(G.shape[1]))


class _Energies(NamedTuple):
    """The values of c' inv(G) c / K, which is 1 for noise that is as the model says."""

    blocks: Floats  # M
    decoys: Floats  # D: the mean over the blocks, of each
    noise: float  # the decoys' mean


def _energies(G: Floats, look: _Look) -> _Energies:
    columns = np.concatenate([look.c[None], look.decoys]).transpose(1, 2, 0)
    energies = (columns * np.linalg.solve(G, columns)).mean(1)
    decoys = energies[:, 1:].mean(0)
    if (own := energies[:, 0].mean()) > LEAST_COHERENT:  # only a mark gives so much
        decoys = np.minimum(decoys, own / LEAST_COHERENT)
    return _Energies(energies[:, 0], decoys, max(float(decoys.mean()), 1e-30))


def _degrees_of_freedom(energies: _Energies, tiling: Tiling) -> float:
    """Return how many of the values of c are independent, if there is no mark.

    Another mark that repeats with these patterns is the same noise in every block. The decoys then
    differ widely, and their spread gives the count (Satterthwaite), though only roughly.
    """
    values = tiling.M * tiling.K
    shown = 2 / float((energies.decoys / energies.noise).var(ddof=1) + 1e-30)
    if tiling.M == 1 or shown > values / 2:
        return values
    is_one_noise = shown < values / 4 and tiling.block == tiling.patterns.shape[1:3]
    return max(min(shown / 2, tiling.K**2 if is_one_noise else values), 1.0)


def _is_beyond_chance(energies: _Energies, tiling: Tiling) -> bool:
    """Test the energy of c against that of the decoys, by Fisher's F."""
    ratio = energies.blocks.mean() / energies.noise
    freedom = _degrees_of_freedom(energies, tiling)
    decoys = min(len(energies.decoys), INDEPENDENT_DECOYS)
    chance = special.fdtrc(freedom, decoys * freedom, ratio)
    return bool(chance < FALSE_ALARM and ratio > LEAST_RATIO)


def _apparent_gain(G: Floats, energies: _Energies) -> float:
    """Return the gain at which the energy of c would be what it is, or else a small one."""
    M, K, _ = G.shape
    excess = max(energies.blocks.mean() - energies.noise, energies.noise / (M * K) ** 0.5)
    return float(np.sqrt(excess / G.diagonal(0, 1, 2).mean()))


def _dot(a: Floats, b: Floats) -> float:
    return float(np.einsum("chw,chw->", a, b, dtype=np.float64))


def _refitted_gain(
    model: HostModel, floor: float, host: Floats, mark: Floats, gain: float, chance: float
) -> float:
    """Fit the gain with the mark taken out of the model, by reweighted least squares.

    `chance` is the part of the mark's correlation that its bits have gained by fitting the noise.
    """
    residual, whitened, whitened_mark = np.empty((3, *host.shape), np.float32)
    for _ in range(GAIN_STEPS):
        np.multiply(mark, -gain, out=residual)
        residual += host
        model.apply(floor, [residual, mark], [whitened, whitened_mark])
        step = (_dot(mark, whitened) - chance) / (_dot(mark, whitened_mark) + 1e-300)
        gain = max(gain + step, gain / 2)
        if abs(step) < 0.03 * gain:
            break
    return gain


def system_of(
    model: HostModel,
    tiling: Tiling,
    host: Floats,
    ratios_of: Callable[[System], Floats],
    require_usable: Callable[[Floats], None],
) -> tuple[System, Mark]:
    """Form the system of a file's blocks. `ratios_of` gives a system's M x K posterior ratios."""
    look = _best_look(_looks(model, tiling, host, model.floors))
    G = model.grams(look.floor, host)
    require_usable(G)
    G = _with_ridge(G)
    energies = _energies(G, look)
    gain = _apparent_gain(G, energies)
    system = System(gain**2 / energies.noise * G, gain / energies.noise * look.c)
    if not _is_beyond_chance(energies, tiling):
        return system, Mark(gain, found=False)
    for round_ in range(ROUNDS):
        llr = ratios_of(system)
        soft = np.tanh(llr / 2)
        mark = tiling.mark_of(soft)
        soft_sums = np.einsum("mjk,mk->mj", G, soft)
        if round_ == 0:
            chance = np.vdot(soft, look.c) - gain * np.vdot(soft, soft_sums)
            chance = chance if np.abs(llr).min() < SURE else 0.0
        gain = _refitted_gain(model, look.floor, host, mark, gain, chance)
        loudness = gain**2 * np.vdot(soft, soft_sums) / host.size
        if loudness < LOUD_MARK or np.abs(llr).min() > SURE or round_ + 1 == ROUNDS:
            break
        residual = host - np.float32(gain) * mark
        (look,) = _looks(model, tiling, residual, (look.floor,))
        G = _with_ridge(model.grams(look.floor, residual))
        noise = _energies(G, look).noise
        c = look.c + SLOPE * gain * np.einsum("mjk,mk->mj", G, soft)
        system = System((SLOPE * gain) ** 2 / noise * G, SLOPE * gain / noise * c)
    return system, Mark(gain, found=True)
