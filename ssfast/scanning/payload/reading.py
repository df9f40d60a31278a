"""What a mark's bits say."""

import math
from typing import NamedTuple

import numpy as np

from ...blind.readout import MOST_CONSTANT_ROWS
from ...core.checks import Bits, Flags
from ...core.scheme import bytes_from_bits
from .latin import mean_log_chance
from .signatures import as_file
from .text import CHECKED_BYTES, STARTS, Bytes, block_by_block, carrier_by_carrier

NEAR_THE_START = 64  # blocks: a payload that seems to start here most likely starts at 0
PROSE = -4.0  # a mean log chance; constant rows alone bring random bits near that of any text
CLEAN_PROSE, ERROR_COST = -3.6, 25.0  # the same with no errors, and its fall with their rate


class Payload(NamedTuple):
    data: bytes
    kind: str | None  # "text", a format's name, or None where the order is not settled
    marked: Flags  # the blocks that `data` is from
    constant_rows: int = 0  # that it has beyond the given ones

    def settles_rows(self, error_rate: float) -> bool:
        """Say whether a payload makes so much sense that no other rows could have given it."""
        if self.kind != "text":
            return self.kind is not None
        least = max(CLEAN_PROSE - ERROR_COST * error_rate, PROSE)
        return _mean_log_chance(np.frombuffer(self.data, np.uint8)) > least


def _mean_log_chance(data: Bytes) -> float:
    return float(mean_log_chance(data[:CHECKED_BYTES]))


class _Text(NamedTuple):
    data: Bytes
    skipped_blocks: int = 0
    added_constant_rows: int = 0


def _as_text(ones: Flags, rng: np.random.Generator) -> _Text | None:
    K, M = ones.shape
    for data in block_by_block(ones, rng), carrier_by_carrier(ones):
        if data is not None:
            return _Text(data)
    # Rows that never change leave only one offset, which does not show how many they are.
    if 0 < 8 - K <= MOST_CONSTANT_ROWS:
        data = block_by_block(np.vstack([ones, np.ones((8 - K, M), np.bool_)]), rng, STARTS // 2)
        if data is not None and _mean_log_chance(data) > PROSE:
            return _Text(data, added_constant_rows=8 - K)
    for skipped in range(1, 8 // math.gcd(K, 8)):  # its first blocks may have been cut off
        if (data := block_by_block(ones[:, skipped:], rng, STARTS // 4)) is not None:
            return _Text(data, skipped_blocks=skipped)
    return None


def read_payload(bits: Bits, marked: Flags) -> Payload:
    """Read the bits as a text or a file.

    A text or a file is taken to fill one run of blocks, with any gaps that `marked` has.
    """
    first, last = np.flatnonzero(marked)[[0, -1]]
    if first < NEAR_THE_START:
        first = 0
    run = np.zeros_like(marked)
    ones = bits[:, first : last + 1] > 0
    if (file := as_file(ones)) is not None:
        kind, data = file
        run[first : last + 1] = True
        return Payload(data.tobytes(), kind, run)
    if (text := _as_text(ones, np.random.default_rng(0))) is not None:
        run[first + text.skipped_blocks : last + 1] = True
        return Payload(text.data.tobytes(), "text", run, text.added_constant_rows)
    return Payload(bytes_from_bits(bits[:, marked]), None, marked)
