"""Read rows of unknown order and sign, block by block, as a file with a well-known start."""

import re
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...core.checks import Flags
from ...core.integers import ceil_div
from .text import Arrangement, Bytes, arranged

CHECKED_BYTES = 2048
MOST_ROWS = 8
BITS_FOR_AN_ERROR = 48  # a signature may have one wrong bit for each so many, after the first 48


def _inflates(data: bytes, bits: int) -> bool:
    try:
        return len(zlib.decompressobj(bits).decompress(data, 1 << 16)) > 0
    except zlib.error:
        return False


def _is_zip(data: bytes) -> bool:
    """Say whether the bytes start a ZIP file whose first entry is stored or deflated, and has a
    printable name.
    """
    header = re.match(rb"PK\x03\x04[\x0a-\x3f]\0..[\0\x08]\0.{16}([^\0])\0(..)", data, re.DOTALL)
    if header is None:
        return False
    name = data[30 : 30 + header[1][0]]
    body = data[30 + len(name) + int.from_bytes(header[2], "little") :]
    is_printable = re.fullmatch(rb"[^\0-\x1f]+", name) is not None
    is_stored = data[8] == 0
    return is_printable and (is_stored or _inflates(body, -zlib.MAX_WBITS))


class Signature(NamedTuple):
    name: str
    start: bytes  # "?" is any byte
    confirms: Callable[[bytes], bool] | None = None  # for a start too short to settle the order


SIGNATURES = (
    Signature("PNG", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"),
    Signature("JPEG", b"\xff\xd8\xff\xe0\0\x10JFIF\0\1"),
    Signature("JPEG", b"\xff\xd8\xff\xe1??Exif\0\0"),
    Signature("JPEG", b"\xff\xd8\xff\xdb\0C\0" + b"?" * 64 + b"\xff"),
    Signature("JPEG", b"\xff\xd8\xff\xdb\0\x84\0" + b"?" * 64 + b"\1"),
    Signature("PDF", b"%PDF-?.", lambda data: re.match(rb"%PDF-[12]\.\d\s", data) is not None),
    Signature("ZIP", b"PK\3\4?\0", _is_zip),
    Signature("gzip", b"\x1f\x8b\x08", lambda data: _inflates(data, 31)),
)


def _matches(ones: Flags, start: bytes, allowed: int) -> Iterator[tuple[int, Arrangement]]:
    """Yield every arrangement whose bytes begin so, with at most `allowed` wrong bits; and how
    many.
    """
    K = len(ones)
    blocks = ceil_div(8 * len(start), K)
    if blocks > ones.shape[1]:
        return
    template = np.frombuffer(start, np.uint8)
    wanted, known = (
        np.unpackbits(data, count=K * blocks).reshape(blocks, K).T.astype(np.bool_)
        for data in (template, np.where(template == ord("?"), 0, 255).astype(np.uint8))
    )
    differing = ((ones[None, :, :blocks] != wanted[:, None]) & known[:, None]).sum(2)
    errors = np.stack([differing, known.sum(1, keepdims=True) - differing], 2)  # place, row, flip

    def extend(chosen: list[tuple[int, int]], spent: int) -> Iterator[tuple[int, Arrangement]]:
        if len(chosen) == K:
            order, flips = np.transpose(chosen)
            yield spent, Arrangement(order, flips > 0)
            return
        for row, flip in np.argwhere(errors[len(chosen)] <= allowed - spent).tolist():
            if all(row != taken for taken, _ in chosen):
                yield from extend([*chosen, (row, flip)], spent + errors[len(chosen), row, flip])

    yield from extend([], 0)


def as_file(ones: Flags) -> tuple[str, Bytes] | None:
    """Read the bits as a file, and return its kind and its bytes.

    `ones` is K x M, and True for +1.
    """
    if len(ones) > MOST_ROWS:
        return None
    head = ones[:, : 8 * CHECKED_BYTES // len(ones)]
    for name, start, confirms in SIGNATURES:
        known_bits = 8 * (len(start) - start.count(b"?"))
        allowed = max(known_bits // BITS_FOR_AN_ERROR - 1, 0)
        for _, arrangement in sorted(_matches(ones, start, allowed), key=lambda match: match[0]):
            if confirms is None or confirms(arranged(head, arrangement).tobytes()):
                return name, arranged(ones, arrangement)
    return None
