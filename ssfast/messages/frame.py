"""A message as coded symbols and back: its length, then a keyed check, then its encrypted bytes."""

import hmac

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Floats
from ..core.integers import ceil_div
from ..media.kinds import BadFileError, FilePath
from . import code
from .key import Key, derive
from .layout import HEADER_SHARE, PERIOD, Layout, totals

LENGTH_BYTES, TAG_BYTES = 2, 8
HEADER_SYMBOLS = code.coded_length(LENGTH_BYTES)


def body_symbols(size: int) -> int:
    return code.coded_length(TAG_BYTES + size)


def capacity(slots: int, repeats: int) -> int:
    """Return the longest message whose symbols get `repeats` slots each. Negative if none fits."""
    if slots < HEADER_SHARE * HEADER_SYMBOLS:
        return -1
    places = min(slots // repeats, PERIOD)
    symbols = places - ceil_div(places, HEADER_SHARE)
    return (symbols // 3 - code.MEMORY) // 8 - TAG_BYTES


MAX_BYTES = capacity(PERIOD, 1)


def slots_needed(size: int, repeats: int) -> int:
    places = body_symbols(size) * HEADER_SHARE // (HEADER_SHARE - 1) + 1
    return max(places * repeats, HEADER_SHARE * HEADER_SYMBOLS)


def require_room(cover: FilePath, message: bytes, room: int, size: str, needed: str) -> None:
    """Refuse a message that the cover has no room for.

    `room` is the cover's capacity. `size` and `needed` are in the medium's own units.
    """
    if len(message) > room:
        raise BadFileError(
            cover,
            f"too small: {size} can hold {max(room, 0)} bytes, "
            f"and a message of {len(message)} needs at least {needed}",
        )


def _masked(key: Key, tag: bytes, data: bytes) -> bytes:
    mask = derive(key, "mask", len(data), tag)
    return (np.frombuffer(data, np.uint8) ^ np.frombuffer(mask, np.uint8)).tobytes()


def sealed(key: Key, message: bytes) -> Floats:
    """Return the body's symbols: the check, then the encrypted message."""
    tag = derive(key, "tag", TAG_BYTES, message)
    return code.encode(tag + _masked(key, tag, message))


def opened(key: Key, evidence: Floats, guesses: int = 1) -> bytes | None:
    """Return the message in a body's symbols. Each guess has one chance in 2^64 of a false find."""
    for body in code.likeliest(evidence, guesses):
        tag = body[:TAG_BYTES]
        message = _masked(key, tag, body[TAG_BYTES:])
        if hmac.compare_digest(tag, derive(key, "tag", TAG_BYTES, message)):
            return message
    return None


def symbols_of(key: Key, message: bytes) -> Floats:
    """Return the header's symbols, then the body's."""
    header = len(message).to_bytes(LENGTH_BYTES, "big")
    return np.concatenate([code.encode(header), sealed(key, message)])


def symbol_numbers(key: Key, cells: int, symbols: int) -> NDArray[np.int64]:
    """Return for each cell which of a message's `symbols_of` it carries."""
    return Layout.of(key, cells).assign(HEADER_SYMBOLS, symbols - HEADER_SYMBOLS)


def _evidence(cells: Floats, dealt: NDArray[np.int64], symbols: int, step: float | None) -> Floats:
    sums = totals(cells, dealt, symbols)
    if step is None:
        return sums
    counts = (len(dealt) - np.arange(symbols) + symbols - 1) // symbols
    return np.asarray(np.sin(2 * np.pi / step * sums / counts))


def read_message(key: Key, cells: Floats, step: float | None = None) -> bytes | None:
    """Return the message in folded evidence, if its check holds.

    A symbol is the sign of its cells' sum. With a `step` it is +1 where their mean is a quarter
    step above a multiple of the step, and -1 where it is a quarter step below one.
    """
    largest = capacity(len(cells), 1)
    if largest < 0:
        return None
    layout = Layout.of(key, len(cells))
    size = int.from_bytes(code.decode(_evidence(cells, layout.header, HEADER_SYMBOLS, step)), "big")
    if size > largest:
        return None
    return opened(key, _evidence(cells, layout.body, body_symbols(size), step))
