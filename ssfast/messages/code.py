"""The error-correcting code: convolutional, rate 1/3, constraint length 7."""

import numpy as np

from ..core.checks import Floats
from ..kernels.viterbi import STATES, viterbi

# Row j holds output j's taps, on the newest input first.
TAPS = np.array([[int(tap) for tap in f"{octal:07b}"] for octal in (0o133, 0o171, 0o165)])
MEMORY = 6

_REGISTERS = np.arange(2 * STATES)[:, None] >> np.arange(MEMORY + 1) & 1
_OUTPUTS = (_REGISTERS @ TAPS.T % 2 @ [1, 2, 4]).astype(np.int64)


def coded_length(size: int) -> int:
    """Return the number of symbols for `size` bytes."""
    return 3 * (8 * size + MEMORY)


def encode(data: bytes) -> Floats:
    """Encode bytes as symbols of +1 for a coded 0 and -1 for a coded 1."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    return 1.0 - 2 * (np.stack([np.convolve(bits, taps) for taps in TAPS], axis=1) % 2).ravel()


def likeliest(evidence: Floats, count: int) -> list[bytes]:
    """Return the `count` strings of bytes whose symbols correlate best with `evidence`, the best
    first.
    """
    steps = len(evidence) // 3
    bits = np.empty((count, steps), np.uint8)
    margins = np.empty((steps, STATES), np.float32)
    viterbi(evidence.reshape(steps, 3), _OUTPUTS, margins, np.empty(bits.shape, np.float32), bits)
    return [data.tobytes() for data in np.packbits(bits[:, :-MEMORY], axis=1)]


def decode(evidence: Floats) -> bytes:
    return likeliest(evidence, 1)[0]
