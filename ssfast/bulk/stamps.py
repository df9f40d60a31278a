"""The stamp that says which settings made a raw output. It follows the array in its .npy file."""

import hashlib
import os
import re
from collections.abc import Mapping

import numpy as np

from ..core.checks import real_array

_STAMP = re.compile(rb"\nssfast settings [0-9a-f]{16}\n")
_LENGTH = 34
_VALUES_AT_ONCE = 1 << 20


def stamp_for(settings: Mapping[str, object]) -> bytes:
    digest = hashlib.sha256()
    for name, value in sorted(settings.items()):
        if value is None or isinstance(value, str):
            digest.update(f"{name}={value};".encode())
        else:
            numbers = real_array(name, value)
            digest.update(f"{name}{numbers.shape}".encode())
            for start in range(0, numbers.size, _VALUES_AT_ONCE):  # a stack may be mapped, and huge
                piece = numbers.flat[start : start + _VALUES_AT_ONCE]
                digest.update(piece.astype(np.float64).tobytes())
    return f"\nssfast settings {digest.hexdigest()[:16]}\n".encode()


def has_another_stamp(path: str, stamp: bytes) -> bool:
    """Say whether a file has another stamp.

    One that is missing, or has none as in version 0.1, does not.
    """
    try:
        with open(path, "rb") as file:
            file.seek(-_LENGTH, os.SEEK_END)
            end = file.read()
    except OSError:
        return False
    return end != stamp and _STAMP.fullmatch(end) is not None
