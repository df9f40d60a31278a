"""Decoding where each block has a Gram matrix G and a correlation c of its own.

Its bits minimise b'G b - 2 c'b. `gram.py` forms G and c with a block in each lane, and `search.py`,
`exhaustive.py` and `one_pass.py` decode from them. `alone.py` takes the blocks that they leave,
and `odds.py` gives soft output in lanes.
"""
