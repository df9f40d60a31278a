"""Audio that is an array, and not a file."""

from collections.abc import Iterable

import numpy as np

from ...core.checks import Floats, Reals, real_array, whole_number
from ..containers.parts import AudioLayout
from ..source import Source
from .reader import Audio

_SUBTYPES = {"u1": "PCM_U8", "i1": "PCM_S8", "i2": "PCM_16", "i4": "PCM_32"}
_MOST_CHANNELS, _HIGHEST_RATE = 1024, 10_000_000  # the first is libsndfile's limit for files


def _scale_and_zero(dtype: np.dtype[np.generic]) -> tuple[int, int]:
    """Return the value of full scale, and of silence."""
    if dtype.kind == "f":
        return 1, 0
    scale = 1 << 8 * dtype.itemsize - 1
    return scale, scale if dtype.kind == "u" else 0


def audio_from(samples: object, rate: object) -> Audio:
    array = real_array("samples", samples)
    rate = whole_number("rate", rate, 1, _HIGHEST_RATE)
    subtype = "DOUBLE" if array.dtype.kind == "f" else _SUBTYPES.get(array.dtype.str[1:])
    if subtype is None:
        raise ValueError(
            f"samples must be floating point, int16, int32, int8 or uint8, not {array.dtype}"
        )
    columns = array[:, None] if array.ndim == 1 else array
    if columns.ndim != 2 or not 0 < columns.shape[1] <= min(_MOST_CHANNELS, len(columns)):
        hint = "; transpose them" if columns.ndim == 2 and columns.size else ""
        raise ValueError(
            f"samples must be N, or N x channels, but their shape is {array.shape}{hint}"
        )
    if columns.dtype not in (np.int16, np.float32, np.float64):
        scale, zero = _scale_and_zero(columns.dtype)
        columns = (columns.astype(np.float64) - zero) / scale
    source = Source("the audio")
    channels = columns.shape[1]
    return Audio(source, rate, channels, "RAW", subtype, "FILE", AudioLayout(), held=[columns])


def samples_like(original: Reals, pieces: Iterable[Floats]) -> Reals:
    """Return the pieces, joined in the shape and dtype of `original`."""
    scale, zero = _scale_and_zero(original.dtype)
    out = np.empty(original.shape, original.dtype)
    done = 0
    for piece in pieces:
        if out.dtype.kind != "f":
            piece = np.rint(piece * scale).clip(-scale, scale - 1) + zero
        out.reshape(len(out), -1)[done : done + len(piece)] = piece
        done += len(piece)
    return out
