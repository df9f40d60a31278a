"""The twins of the exact methods when the bits have prior ratios."""

import numpy as np

from ..core.checks import Floats
from ..core.results import DecodeResult
from .algebra import inverse_root
from .twins import TWINS, Settings


def extrinsic_result(
    method: str, y: Floats, V: Floats, Rz: Floats, prior: Floats, settings: Settings
) -> DecodeResult:
    """Decode one block, given as a column. Its `llr` holds unclipped extrinsic ratios.

    Each bit gets one more row of the whitened V and y. The row adds 2 |prior| to the squared
    distance if the bit goes against its prior, and otherwise nothing.
    """
    T = inverse_root(Rz)
    A, z = T @ V, T @ y
    # No change of one bit lowers the squared distance by more than 4 * reach. A prior of over
    # 2 * reach thus fixes its bit, and is as good as an infinite one.
    reach = np.abs(A).T @ (np.abs(z[:, 0]) + np.abs(A).sum(1))
    reach += 1e-3 * reach.max() + 1e-200
    prior = prior.clip(-2.02 * reach, 2.02 * reach)
    weights = np.sqrt(np.abs(prior) / 2)
    A = np.vstack([A, np.diag(weights)])
    z = np.vstack([z, np.copysign(weights, prior)[:, None]])
    found = TWINS[method](z, A, np.eye(len(A)), settings._replace(llr_clip=np.inf))
    llr = None if found.llr is None else found.llr - prior[:, None]
    return DecodeResult(found.bits, found.exact, found.nodes, llr)
