"""Decoding where each block has a Gram matrix G and a correlation c of its own.

Its bits minimise b'G b - 2 c'b. `gram.py` forms G and c with a block in each lane.
`gram_search.py`, `exhaustive.py` and `one_pass.py` decode from them, and `odds.py` gives soft
output. `alone.py` takes the blocks that they leave.
"""
