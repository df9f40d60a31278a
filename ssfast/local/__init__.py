"""Decoding with a local model of the host. docs/bulk.md has the equations.

`picture.py` and `sound.py` cut a file into sections, and give each block of one its G and c.
`posterior.py` turns those into ratios, and `rounds.py` alternates between the two.
"""
