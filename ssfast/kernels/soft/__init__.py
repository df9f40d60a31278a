"""Max-log ratios: from every point, from one tree for all blocks, or from a tree for each.

With d for the squared whitened distance and p for the prior ratios, a point costs
d(b) / 2 - p'b / 2. A bit's ratio is the least cost with -1 there, less the least with +1. The
kernels give its extrinsic part, which is that less the bit's own prior.
"""
