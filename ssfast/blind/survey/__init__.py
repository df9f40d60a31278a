"""Find a mark with nothing known: not K, nor its rows, nor its blocks. See docs/internals.md.

The limits here were set on the benchmarks `scan` (what must be found) and `false-finds` (what must
not). A comment names the second where a limit comes from it.
"""
