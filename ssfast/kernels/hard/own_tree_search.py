"""The frontier search for hard blocks: one at a time, each in a tree of its own."""

from numba import float64, int8, int64, uint8

from ...core.checks import Bits, Floats
from ...core.parallel import Control
from ..search.frontier import (
    GROUP,
    GROUP_REALS,
    POLL_NODES,
    ROOM,
    SCOUT_TAPER,
    Tree,
    advance,
    begin,
    new_tree,
    path_bit,
)
from ..search.sphere import SLACK_RATIO, slack_for
from ..search.strip import HARD, IN_DOUBT, SETTLED
from ..search.ties import TieBreak, challenger_wins, new_tie_break
from ..simd.aliases import Bytes, Indices, Int8Pointer, Int64Pointer, Space
from ..simd.compiler import helper, kernel, reads, writes
from ..simd.control import cancelled, claim
from ..simd.lanes import fill, largest
from ..simd.memory import offset_by, row
from .own_tree import distance_of, factor_block, new_factor


@helper
def _enter(
    tree: Tree, leaf: int, order: Int64Pointer, best: Int8Pointer, tie_break: TieBreak
) -> bool:
    """Make the leaf the candidate, and `best` the incumbent. Returns whether they differ."""
    path = offset_by(tree.paths, leaf)
    differ = False
    for depth in range(tree.K):
        k = order[tree.K - 1 - depth]
        bit = path_bit(path, (tree.K + 1) * ROOM, depth)
        tie_break.candidate[k] = bit
        tie_break.incumbent[k] = best[k]
        differ |= bit != best[k]
    return differ


@kernel(
    *[reads(float64)] * 5,
    reads(float64, 1),
    reads(float64),
    reads(int64),
    reads(int8),
    reads(int64, 1),
    int64,
    writes(int8),
    writes(uint8, 1),
    writes(int64, 1),
)
def search_hard(
    Y: Floats,
    V: Floats,
    T: Floats,
    G: Floats,
    C: Floats,
    c_terms: Floats,
    D: Floats,
    orders: Indices,
    guesses: Bits,
    turns: Indices,
    budget: int,
    points: Bits,
    status: Bytes,
    control: Control,
    space: Space,
) -> None:
    """Replace each row of `points` (M x K) by the block's nearest point.

    Y, V, T : as in ties.py. G : K x K. C, D, orders, guesses : as in tuning.py. c_terms : M.
    turns : M, the blocks in the order in which to take them.
    status : M. HARD after `budget` expansions, and IN_DOUBT where float32 is too coarse.
    """
    L, K = V.shape
    tree = new_tree(space, K)
    factor = new_factor(space, K)
    tie_break = new_tie_break(space, L, K)
    since_poll = 0
    while True:
        turn = claim(control, 1)
        if turn >= len(turns):
            return
        m = turns[turn]
        order, best = row(orders, m), row(points, m)
        precision = factor_block(tree, factor, G, row(D, m), row(C, m), c_terms[m], order)
        radius = distance_of(factor, K, best, order)
        guessed = distance_of(factor, K, row(guesses, m), order)
        if guessed < radius:
            radius = guessed
            for k in range(K):
                best[k] = row(guesses, m)[k]
        lanes = slack_for(
            fill(GROUP_REALS, radius), fill(GROUP_REALS, precision.error), precision.rounding
        )
        slack = largest(lanes) + precision.factoring
        status[m] = SETTLED if SLACK_RATIO * slack < radius + precision.finest else IN_DOUBT
        work = 0
        for taper in SCOUT_TAPER, 0.0:
            cursor = begin(tree, 1, work)
            while cursor.depth >= 0 and status[m] == SETTLED:
                limit = fill(GROUP_REALS, radius + slack)
                until = min(budget, work + POLL_NODES)
                cursor = advance(tree, cursor, factor.z, GROUP, 0, limit, taper, until)
                since_poll += cursor.work - work
                work = cursor.work
                for leaf in range(K * ROOM, K * ROOM + cursor.leaves):
                    distance = tree.distances[leaf]
                    if distance <= radius + slack and _enter(tree, leaf, order, best, tie_break):
                        since_poll += L * L
                        if distance < radius - slack or challenger_wins(tie_break, Y, m, V, T):
                            radius = distance
                            for k in range(K):
                                best[k] = tie_break.candidate[k]
                if work >= budget and cursor.depth >= 0:
                    status[m] = HARD
                if since_poll > POLL_NODES:
                    since_poll = 0
                    if cancelled(control):
                        return
        since_poll += K * K
