"""Each bit's gap, which is how much farther the nearest point with that bit flipped is.

The gaps start at those of one or two flips, held to a margin. A float32 frontier search lists the
points that could still lower one, and its sphere shrinks as they fall. Each gap that it finds is
worked out again in float64. For the flips S of the nearest point b:

    gap(S) = sum(gap({j}) for j in S) + 8 sum(b[i] b[j] G[i, j] for i < j in S)
    gap({j}) = 4 b[j] (c[j] - sum(G[j, i] b[i] for i != j))

With a prior p, c includes p / 2, and the extrinsic ratio is b gap / 2 - p.
"""

from typing import NamedTuple

from numba import float32, float64, int32, int64

from ...core.checks import Floats
from ..search.frontier import (
    FIRST_LEVELS,
    GROUP,
    GROUP_REALS,
    NAME_BITS,
    REALS,
    ROOM,
    WORD_LEVELS,
    WORDS,
    Tree,
    locate,
    path_word,
    word_count,
)
from ..simd.aliases import (
    Float32Lanes,
    Float32Pointer,
    Int32Pointer,
    Int64Pointer,
    LanesPointer,
    Space,
)
from ..simd.compiler import helper
from ..simd.lanes import (
    Lanes,
    bitmask,
    fill,
    lookup,
    lowest_one,
    maximum,
    where,
)
from ..simd.memory import load, row, scalars, scratch

DOUBLES = Lanes(float64, GROUP)


class GapSearch(NamedTuple):
    """A group's state. Rows go by V's columns, with a block in each lane."""

    b: LanesPointer  # the nearest point
    c: LanesPointer
    singles: LanesPointer  # the gaps of single flips
    gaps: LanesPointer
    signed: LanesPointer  # gaps * b, in float32
    b_paths: Int32Pointer  # [word, block]: b as a path in the tree
    flips: Int64Pointer
    radii: Float32Pointer  # infinite, until a block's allowance runs out
    allowance: Int64Pointer


@helper
def new_gap_search(space: Space, K: int) -> GapSearch:
    return GapSearch(
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, DOUBLES, K),
        scratch(space, GROUP_REALS, K),
        scratch(space, int32, word_count(K) * GROUP),
        scratch(space, int64, K),
        scratch(space, float32, GROUP),
        scratch(space, int64, GROUP),
    )


@helper
def useful_leaves(
    tree: Tree, state: GapSearch, order: Int64Pointer, first: int, base: Float32Lanes, unit: float
) -> int:
    """Return a mask of the leaves from `first` on that may lower a flipped bit's gap."""
    named = load(WORDS, tree.paths, first)
    need = flips = fill(REALS, 0.0)
    for depth in range(tree.K):
        k = order[tree.K - 1 - depth]
        word, place = locate(depth)
        negative = load(WORDS, tree.paths, word * (tree.K + 1) * ROOM + first) >> place & 1
        signed = lookup(state.signed[k], named)
        gap = where(negative > 0, signed, 0.0 - signed)  # positive where the leaf flips the bit
        need = maximum(gap, need)
        flips = where(gap < 0.0, flips, flips + 1.0)
    near = load(REALS, tree.distances, first) <= lookup(base, named) + unit * need
    return bitmask(near & (flips > 2.5))


@helper
def lower_gaps(
    tree: Tree, state: GapSearch, G: Floats, order: Int64Pointer, leaf: int, block: int
) -> int:
    """Lower the gaps of the bits that this leaf flips. Returns how many of `flips` they fill."""
    count = 0
    gap = 0.0
    b, singles, gaps = scalars(state.b), scalars(state.singles), scalars(state.gaps)
    for word in range(word_count(tree.K)):
        flipped = (path_word(tree, leaf, word) ^ state.b_paths[word * GROUP + block]) & 0xFFFFFFFF
        flipped &= -1 if word else -GROUP  # the first word starts with a name
        first_depth = FIRST_LEVELS + (word - 1) * WORD_LEVELS if word else -NAME_BITS
        while flipped:
            k = order[tree.K - 1 - first_depth - lowest_one(flipped)]
            links = 0.0
            i = 0
            while i < count:
                links = links + row(G, k)[state.flips[i]] * b[state.flips[i] * GROUP + block]
                i = i + 1
            gap += singles[k * GROUP + block] + 8.0 * b[k * GROUP + block] * links
            state.flips[count] = k
            count = count + 1
            flipped = flipped & (flipped - 1)
    i = count
    while i:
        i -= 1
        place = state.flips[i] * GROUP + block
        gaps[place] = min(gaps[place], max(gap, 0.0))
        scalars(state.signed)[place] = gaps[place] * b[place]
    return count
