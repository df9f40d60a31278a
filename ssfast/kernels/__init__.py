"""The compiled algorithms, one to a file. `simd/` holds the plumbing that they are written in."""

from . import sources  # noqa: F401  (it must read the files before any kernel is imported)
