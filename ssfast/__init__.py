"""Exact, fast extraction of multi-carrier spread-spectrum hidden data by lattice decoding."""

import lazy_loader

__version__ = "0.3.0"

# Names load at first use, so that `ssfast --help` and the reference never wait for Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
