"""Keep an audio mark under the envelope of its sound.

A mark is made a frame at a time, so an attack would spread it over the quiet before the attack,
where nothing masks it. That is pre-echo.
"""

import numpy as np
from scipy import ndimage

from ..core.checks import Floats

MOST_SHARE = 0.4  # of the sound's amplitude, to which even a mark in phase then adds under 3 dB
_BLOCKS_A_SECOND = 1000
_SPAN = 4  # blocks over which a level is measured


def _energies(samples: Floats, block: int) -> Floats:
    blocks = samples[: len(samples) // block * block].reshape(-1, block, samples.shape[1])
    return np.asarray(np.ones(block) @ (blocks * blocks))


def _sums(energies: Floats, origin: int) -> Floats:
    return ndimage.convolve1d(energies, np.ones(_SPAN), axis=0, mode="nearest", origin=origin)


def hold_under_envelope(sound: Floats, mark: Floats, rate: int) -> None:
    """Turn the mark down where it is too loud for the sound before. Both are N x channels."""
    block = max(rate // _BLOCKS_A_SECOND, 1)
    if len(sound) < block:
        return
    before = _sums(_energies(sound, block), -(_SPAN // 2))
    before[1:] = np.minimum(before[1:], before[:-1])  # an attack may start late in its block
    around = _sums(_energies(mark, block), 0)
    gains = np.minimum(MOST_SHARE * np.sqrt(before / (around + 1e-300)), 1)
    # The gain moves in straight lines between the blocks' edges, and never passes a block's own.
    edges = np.minimum(np.r_[gains[:1], gains], np.r_[gains, gains[-1:]])
    loud = np.flatnonzero(np.minimum(edges[:-1], edges[1:]).min(1) < 1)
    ramp = (np.arange(block) / block)[:, None]
    samples = loud[:, None] * block + np.arange(block)
    mark[samples] *= edges[loud, None] * (1 - ramp) + edges[loud + 1, None] * ramp
    mark[len(gains) * block :] *= edges[-1]
