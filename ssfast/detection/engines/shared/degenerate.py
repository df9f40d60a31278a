"""Blocks in which very many points tie, or nearly so, and which a tree would list one by one.

Only G's entries off the diagonal, and c, tell points apart. So carriers that G does not couple are
decoded apart, and all blocks whose c is zero, as silent and flat ones are, share one answer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.checks import Flags, Floats
from ....kernels.search.strip import SETTLED
from ....kernels.search.ties import EQUAL
from ...plan import Plan, tree_plan
from ...running.slabs import Slab, parts_of
from ...whitening import times

Columns = NDArray[np.intp]
Search = Callable[[Plan, Slab], None]

WEAK_COUPLING = (
    0.25  # of G's least diagonal entry: under this, the diagonal keeps a tree from pruning
)


class Coupling(NamedTuple):
    """G less its diagonal, with zeros for what is only rounding."""

    A: Floats  # the whitened carriers
    H: Floats  # K x K
    zero: Floats  # K: the size under which an entry of c is a rounded zero

    @classmethod
    def of(cls, plan: Plan) -> "Coupling":
        A = times(plan.T, plan.V)
        sizes = times(np.abs(plan.T), np.abs(plan.V))
        terms = sizes.T @ sizes
        H = A.T @ A
        H[np.abs(H) <= EQUAL * terms] = 0
        np.fill_diagonal(H, 0)
        return cls(A, H, EQUAL * terms.sum(1))

    def correlations(self, plan: Plan, Y: Floats) -> Floats:
        """Return c for each block, as K x M."""
        c = self.A.T @ times(plan.T, Y)
        return c * (np.abs(c) > self.zero[:, None])

    def is_alone(self) -> Flags:
        """Flag the carriers that are coupled to no other."""
        return np.asarray(~self.H.any(1))

    def groups(self) -> list[Columns]:
        """Return each set of two or more carriers that are coupled, directly or through others."""
        linked = self.H != 0
        left = linked.any(1)
        groups = []
        while left.any():
            group = linked[left.argmax()]
            while ((grown := group | linked[group].any(0)) != group).any():
                group = grown
            groups.append(np.flatnonzero(group))
            left &= ~group
        return groups


def plan_of_group(plan: Plan, columns: Columns) -> Plan:
    return tree_plan(plan.V[:, columns], plan.T, search=True)


def _decode_apart(plan: Plan, coupling: Coupling, slab: Slab, search: Search) -> None:
    alone = coupling.is_alone()
    slab.bits[alone] = np.where(coupling.correlations(plan, slab.Y)[alone] < 0, -1, 1)
    slab.status[:] = SETTLED
    for columns in coupling.groups():
        group = Slab.of(slab.Y, len(columns))
        search(plan_of_group(plan, columns), group)
        slab.bits[columns] = group.bits
        np.minimum(slab.status, group.status, out=slab.status)


def _plan_for_zero(plan: Plan, coupling: Coupling) -> Plan:
    """Return a plan with the same answer for y = 0, whose diagonal is no larger than it must be."""
    reach = np.abs(coupling.H).sum(1).max()
    if reach > WEAK_COUPLING * np.square(coupling.A).sum(0).min():
        return plan
    H = coupling.H / reach
    shifted = H - 1.05 * np.linalg.eigvalsh(H)[0] * np.eye(len(H))
    return tree_plan(np.linalg.cholesky(shifted).T, 10.0, search=True)


def settle_degenerate(plan: Plan, slab: Slab, search: Search, search_whole: Search) -> Flags:
    """Decode the unsettled blocks that are of these kinds. Returns which blocks those were.

    `search` may call this again, for a group of the carriers. `search_whole` must not.
    """
    coupling = Coupling.of(plan)
    unsettled = slab.status != SETTLED
    if coupling.is_alone().any() or len(coupling.groups()) > 1:
        for _, part in parts_of(slab, unsettled):
            _decode_apart(plan, coupling, part, search)
        return unsettled
    is_zero = np.zeros_like(unsettled)
    for blocks, part in parts_of(slab, unsettled):
        is_zero[blocks] = ~coupling.correlations(plan, part.Y).any(0)
    if is_zero.any():
        own = _plan_for_zero(plan, coupling)
        zero = Slab.of(np.zeros((len(own.V), 1)), len(slab.bits))
        search_whole(own, zero)
        slab.bits[:, is_zero] = zero.bits
        slab.status[is_zero] = zero.status[0]
    return is_zero
