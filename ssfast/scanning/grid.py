"""Find where a mark's blocks start, in a picture that was cropped or a sound that was trimmed.

On its own grid, a mark adds K directions to the blocks. Off it, each block holds parts of two or
four of the mark's, which add up to 4 K. So the volume that the blocks span is least on the grid.
"""

from collections.abc import Iterable

import numpy as np

from ..core.checks import Floats
from ..media.framing import Framing, Origin
from .excerpts import Excerpt

# Set on the benchmark `scan-others`.
BLOCKS = 1024
LEAST_DIP = 0.05  # nats for a row, below the volumes a quarter of a block to each side


def log_volume(Y: Floats) -> float:
    """Return the log volume for a row, of the quieter half of the blocks, each scaled to the same
    loudness.
    """
    energies = np.einsum("lm,lm->m", Y, Y)
    if not energies.any():
        return np.nan
    Y = Y.compress((energies > 0) & (energies <= np.median(energies[energies > 0])), axis=1)
    L, M = Y.shape
    if M < 2 * L:
        return np.nan
    covariance = Y @ Y.T / M
    ridge = 1e-9 * covariance.trace() / L * np.eye(L)  # some covers span only a few directions
    loudness = np.einsum("lm,lm->m", Y, np.linalg.inv(covariance + ridge) @ Y) / L
    return float(np.linalg.slogdet(Y / loudness @ Y.T / M + ridge)[1] / L + np.log(loudness).mean())


def _lowest(volumes: list[float], least_dip: float) -> int:
    """Return the offset of the least volume, or 0 if it does not stand out."""
    count = len(volumes)
    best = int(np.argmin(volumes))
    beside = min(volumes[best - count // 4], volumes[(best + count // 4) % count])
    return best if beside - volumes[best] > least_dip else 0


def own_origin(excerpt: Excerpt) -> Origin:
    return 0 if excerpt.kind == "audio" else (0, 0)


def likeliest_origin(excerpt: Excerpt, framing: Framing, *, marked: bool = False) -> Origin:
    """Find where the grid of blocks starts.

    In a file that is known to be `marked`, it looks harder, and takes any dip.
    """
    blocks, least_dip = (4 * BLOCKS, 0.0) if marked else (BLOCKS, LEAST_DIP)

    def lowest(origins: Iterable[Origin]) -> int:
        samples = (excerpt.spread(framing._replace(origin=origin), blocks) for origin in origins)
        return _lowest([log_volume(Y) for Y in samples], least_dip)

    if excerpt.kind == "audio":
        return lowest(range(framing.length))
    top = lowest((top, 0) for top in range(framing.side))
    return top, lowest((top, left) for left in range(framing.side))
