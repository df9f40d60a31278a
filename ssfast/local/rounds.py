"""Take the mark out, model what is left, decode under that model, and repeat."""

from typing import NamedTuple

import numpy as np

from ..core.checks import Flags, Floats, Progress, Reals
from ..core.llr import error_chances
from ..core.parallel import Control
from ..core.stacks import carriers_of, signal_of
from ..detection.engines.stack.lanes import WHOLE_GROUPS, for_each_tile
from .posterior import MOST_TO_LIST, posterior_of
from .presence import FIRST_EVIDENCE, first_evidence, presence_from
from .section import ROUNDS, Host, Numbers, Section

# Set on files that the benchmark does not use.
SURE = 7.0  # a block whose ratios are all over this is left alone
LEAST_CHANGE, NEIGHBOURS_SHARE = 0.5, 0.25  # in squared soft bits, for which a block is done again
FIRST_DAMPING = 0.6  # of the default decoder's ratios, when their mark is taken out
# The model is fitted to what the bits leave, so it overrates them, the more so with many.
CEILING = 30.0
OVERFIT_EXPONENT, LEAST_SCALE = 0.45, 0.6

TILE_WORK, LARGEST_TILE = 1 << 16, 512  # blocks times K^2, and blocks, in a call of the kernels


class Ratios(NamedTuple):
    llr: Floats  # K x M
    presence: Floats  # M: the probability that a block is marked
    exact: Flags  # M

    def expected_errors(self) -> float:
        """Return the number of wrong bits that the ratios predict in the marked blocks."""
        return float(
            error_chances(self.llr.astype(np.float32, copy=False)).sum(0) @ (self.presence > 0.5)
        )


class Limits(NamedTuple):
    max_nodes: int
    workers: int


class Known(NamedTuple):
    """What blind recovery has found out."""

    marked: Flags  # M
    constant: Floats  # L: the part of the mark that is the same in every marked block


def _calibrated(llr: Floats) -> Floats:
    K = len(llr)
    scale = min(1.0, max(((MOST_TO_LIST - 1) / K) ** OVERFIT_EXPONENT, LEAST_SCALE))
    return np.asarray(scale * llr / (1 + np.abs(llr) / CEILING))


def _needing_update(changes: Floats, blocks: Numbers, M: int, neighbours: tuple[int, ...]) -> Flags:
    """Return the blocks whose own bits, or their neighbours', have just moved enough to matter."""
    own = np.zeros(M, np.float32)
    own[blocks] = changes
    total = own.copy()
    for step in neighbours:
        total[step:] += NEIGHBOURS_SHARE * own[:-step]
        total[:-step] += NEIGHBOURS_SHARE * own[step:]
    return total > LEAST_CHANGE


def _refined(
    section: Section,
    Y: Floats,
    V: Reals,
    first: Ratios,
    prior: Floats | None,
    known: Known | None,
    limits: Limits,
) -> Ratios:
    """Return the extrinsic ratios of one section. The arguments hold just its blocks."""
    K, M = first.llr.shape
    llr = first.llr.astype(np.float32)
    exact = first.exact.copy()
    evidence = first_evidence(Y, V, llr)
    if known is None:
        saturated = section.saturated_ratios(V)
        is_sure = np.abs(saturated).min(0) > SURE
        llr[:, is_sure] = saturated[:, is_sure]
        evidence[is_sure] = FIRST_EVIDENCE
    is_local = np.zeros(M, np.bool_)

    def presence() -> Floats:
        return presence_from(evidence) if known is None else known.marked.astype(np.float32)

    def soft_bits(extrinsic: Floats, blocks: Numbers | slice) -> Floats:
        posterior = extrinsic if prior is None else extrinsic + prior[:, blocks]
        return np.asarray(np.tanh(posterior / 2) * presence()[blocks])

    taken = soft_bits(FIRST_DAMPING * llr, slice(None))
    mark = signal_of(V, taken)
    if known is not None:
        mark += np.outer(known.constant, known.marked)
    section.take_out(np.arange(M), mark)
    wanted = section.modelled if known is None else section.modelled & known.marked
    active = np.flatnonzero(wanted)

    def decode_tile(tile: slice, control: Control) -> None:
        blocks = active[tile]
        groups = section.grams(blocks, V, taken)
        own_prior = None if prior is None else prior[:, blocks]
        found = posterior_of(groups, K, len(blocks), limits.max_nodes, control, own_prior)
        llr[:, blocks], evidence[blocks], exact[blocks] = found

    tile = min(max(1, TILE_WORK // (K * K * WHOLE_GROUPS)) * WHOLE_GROUPS, LARGEST_TILE)
    needs_update = np.ones(M, np.bool_)
    for round_ in range(ROUNDS):
        active = np.flatnonzero(wanted & needs_update & (np.abs(llr).min(0) < SURE))
        is_local[active] = True
        for_each_tile(decode_tile, len(active), tile, limits.workers)
        if round_ + 1 < ROUNDS:
            soft = soft_bits(llr.take(active, 1), active)
            change = soft - taken.take(active, 1)
            section.take_out(active, signal_of(carriers_of(V, active), change))
            taken[:, active] = soft
            needs_update = _needing_update(np.square(change).sum(0), active, M, section.neighbours)
    return Ratios(np.where(is_local, _calibrated(llr), llr), presence(), exact)


def refine(
    host: Host,
    Y: Floats,
    V: Reals,
    first: Ratios,
    limits: Limits,
    known: Known | None = None,
    *,
    gain: float = 1.0,
    prior: Floats | None = None,
    progress: Progress | None = None,
) -> Ratios:
    """Improve `first`, the default decoder's answer for Y, which holds the host's first blocks."""
    K, M = first.llr.shape
    result = Ratios(np.empty((K, M), np.float32), np.empty(M), np.empty(M, np.bool_))
    for section in host.sections(M):
        own = slice(section.blocks.start, section.blocks.stop)
        given = Ratios(first.llr[:, own], first.presence[own], first.exact[own])
        own_known = None if known is None else known._replace(marked=known.marked[own])
        carriers = carriers_of(V, own) if gain == 1 else gain * carriers_of(V, own)
        own_prior = None if prior is None else prior[:, own].clip(-1e30, 1e30).astype(np.float32)
        found = _refined(section, Y[:, own], carriers, given, own_prior, own_known, limits)
        kept = section.kept
        inside = slice(kept.start - own.start, kept.stop - own.start)
        for whole, part in zip(result, found, strict=True):
            whole[..., kept.start : kept.stop] = part[..., inside]
        if progress is not None:
            progress(kept.stop, M)
    return result
