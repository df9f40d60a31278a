"""From each block's G and c to the ratios of its bits."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.checks import Bits, Flags, Floats
from ..core.parallel import Control
from ..detection.engines.stack.lanes import GramSearch
from ..detection.methods.detector import detector_for
from ..detection.model import model_of
from ..detection.options import checked_options
from ..detection.running.slabs import Slab
from ..kernels.per_block.layout import add_to_c, empty_groups, unpacked
from ..kernels.per_block.odds import odds_from_every_point, odds_from_flips
from ..kernels.search.strip import SETTLED

MOST_TO_LIST = 12  # carriers: up to here, every point costs less than forming G does
SHIFT = 1e-4  # of G's trace: more than float32 can have taken from any eigenvalue
STRONGEST_PRIOR = 12.0  # a stronger one would leave float32's odds no room for the data


class Posterior(NamedTuple):
    llr: Floats  # K x M
    evidence: Floats  # M: the log-likelihood ratio of a mark against none
    exact: Flags  # M


def _search_slowly(groups: Floats, slab: Slab, blocks: NDArray[np.intp], max_nodes: int) -> None:
    """Search these blocks in float64, as a stack of the factors of G."""
    K = len(slab.bits)
    G, c = unpacked(groups, K, blocks)
    G += (SHIFT * np.einsum("mkk->m", G) + 1e-30)[:, None, None] * np.eye(K)
    lower = np.linalg.cholesky(G)
    part = Slab.of(np.linalg.solve(lower, c[:, :, None])[..., 0].T.copy(), K)
    options = checked_options("sd", max_nodes=max_nodes)
    detector_for(model_of(lower.swapaxes(1, 2), 1.0), options).run(part, 1)
    slab.bits[:, blocks], slab.status[blocks] = part.bits, part.status


def _likeliest(
    groups: Floats, K: int, M: int, max_nodes: int, control: Control
) -> tuple[Bits, Flags]:
    slab = Slab.of(np.empty((0, M)), K)
    copy = empty_groups(M, K, groups.dtype)  # the search reorders it
    copy[:] = groups
    GramSearch(0, K, max_nodes).run(copy, slab.bits, slab.status, control)
    if len(left := np.flatnonzero(slab.status != SETTLED)):
        _search_slowly(groups, slab, left, max_nodes)
    return slab.bits, slab.status == SETTLED


def posterior_of(
    groups: Floats, K: int, M: int, max_nodes: int, control: Control, prior: Floats | None = None
) -> Posterior:
    """Return the extrinsic ratios of M blocks. A prior, if any, is added to their groups."""
    if prior is not None:
        prior = prior.clip(-STRONGEST_PRIOR, STRONGEST_PRIOR)
        add_to_c(groups, prior / 2)
    odds, evidence = np.empty((K, M), np.float32), np.empty(M, np.float32)
    if K <= MOST_TO_LIST:
        odds_from_every_point(groups, odds, evidence)
        exact = np.ones(M, np.bool_)
    else:
        bits, exact = _likeliest(groups, K, M, max_nodes, control)
        odds_from_flips(groups, bits, odds, evidence)
    llr = np.log(odds)
    if prior is not None:
        llr -= prior
        evidence -= np.log(np.cosh(prior / 2)).sum(0)
    return Posterior(llr, evidence - np.float32(K * np.log(2)), exact)
