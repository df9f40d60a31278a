"""The compiled algorithms, one to a file. `simd/` holds the plumbing that they are written in."""
