"""Turn blocks that have priors into a problem without them, which has the same answers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.checks import Floats
from ..kernels.priors import BEYOND_REACH
from .model import Model, model_of
from .running.slabs import Slab

AT_ONCE = 1 << 20  # values of the stack that is made


class WithRows(NamedTuple):
    model: Model
    slab: Slab  # its results are those of the given slab, in which `first` is its place
    prior: Floats  # K x M: as far as it can matter, and so finite


def with_priors_as_rows(model: Model, slab: Slab) -> Iterator[WithRows]:
    """Yield a slab's blocks as whitened stacks, with one more row of V and y for each prior.

    For a prior p, let s = sqrt(|p| / 2). The row has s under its bit's carrier and s sign(p) under
    y. So it adds nothing to the squared distance where the bit has the sign of p, and else 2 |p|.
    """
    K, M = slab.bits.shape
    step = max(1, AT_ONCE // (K * (len(slab.Y) + K)))
    for start in range(0, M, step):
        piece = slab._replace(first=0).cut(start, start + step)
        assert piece.prior is not None
        V, y = model.whitened(piece.Y, slice(start, start + len(piece.status)))
        sizes = np.abs(V)
        reach = np.einsum("mlk,lm->km", sizes, np.abs(y) + sizes.sum(2).T)
        reach += 1e-3 * reach.max(0) + 1e-200  # a carrier of length zero follows its prior
        prior = piece.prior.clip(-2 * BEYOND_REACH * reach, 2 * BEYOND_REACH * reach)
        weights = np.sqrt(np.abs(prior) / 2)
        stacked = np.concatenate([V, weights.T[:, :, None] * np.eye(K)], axis=1)
        Y = np.vstack([y, np.copysign(weights, prior)])
        rows = piece._replace(Y=np.ascontiguousarray(Y), prior=None)
        yield WithRows(model_of(stacked, 1.0).changed(first=start), rows, prior)
