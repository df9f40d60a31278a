"""First guesses for "isd", by independent component analysis of the quieter blocks."""

import numpy as np

from ..checks import Bits, Floats

ICA_BLOCKS = 8192
ICA_ROUNDS = 30


def signs(values: Floats | Bits) -> Bits:
    return 1 - 2 * np.ascontiguousarray(values < 0).view(np.int8)


def principal_whitener(Y: Floats) -> Floats:
    """Rows that whiten Y, strongest direction first, without the directions that are empty."""
    variances, directions = np.linalg.eigh(Y @ Y.T / Y.shape[1])
    kept = np.flatnonzero(variances > 1e-11 * variances[-1])[::-1]
    return np.asarray((directions[:, kept] / np.sqrt(variances[kept])).T)


def _orthonormal(W: Floats) -> Floats:
    left, _, right = np.linalg.svd(W)
    return np.asarray(left @ right)


def two_valued_streams(
    Y: Floats, keep: float, rng: np.random.Generator, strongest: int | None = None
) -> Bits:
    """The signs of Y's independent components, in order of their kurtosis, lowest first.

    It is FastICA (Hyvarinen, 1999) with the cubic rule, on the share `keep` of the blocks that
    lie nearest the origin. A carrier's stream has a kurtosis near -2. It looks in every
    direction, or only in the `strongest` ones.
    """
    quiet = Y[:, :: -(-Y.shape[1] // ICA_BLOCKS)]
    sample = quiet
    for _ in range(2):
        loudness = ((principal_whitener(quiet) @ sample) ** 2).sum(0)
        quiet = sample[:, loudness <= np.quantile(loudness, keep)]
    whitener = principal_whitener(quiet)[:strongest]
    Z = whitener @ quiet
    W = _orthonormal(rng.standard_normal((len(Z), len(Z))))
    for _ in range(ICA_ROUNDS if len(Z) else 0):
        streams = W @ Z
        previous, W = W, _orthonormal((streams * streams * streams) @ Z.T / Z.shape[1] - 3 * W)
        if np.abs((previous * W).sum(1)).min() > 0.999:
            break
    kurtosis = np.square(np.square(W @ Z)).mean(1) - 3
    order = np.argsort(kurtosis)
    return signs(W[order] @ whitener @ Y)
