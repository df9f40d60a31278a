"""Plain NumPy twins of the detectors, to check and time the kernels against.

They read like the paper and share no arithmetic with the rest of the package.
"""

from .blind import decode_blind
from .detectors import decode

__all__ = ["decode", "decode_blind"]
