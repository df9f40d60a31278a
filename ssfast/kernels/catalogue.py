"""Every kernel, and those that each kind of job starts with."""

import numpy as np

from . import noise, priors, simulation, viterbi
from .algebra import gains, ica, moments, refit
from .hard.own_tree_search import search_hard
from .hard.tuning import tune_for
from .local import stencil
from .local.gram import local_grams
from .local.marks import subtract_marks
from .media import pixels
from .media.coefficients import coefficients_for
from .per_block import alone, counting, exhaustive, odds, ordering, whitening
from .per_block.gram import gram_for
from .per_block.gram_search import search_groups
from .per_block.one_pass import decide_groups
from .search import lockstep
from .search.mmse import mmse_for
from .search.sphere import sphere_for
from .search.sweep import sweep_for
from .simd.compiler import Kernel
from .soft import every_point, own_tree
from .soft.shared_tree import ratios_in_shared_tree

U8, U16, I16, F32, F64 = map(np.dtype, ("u1", "u2", "i2", "f4", "f8"))
_PICTURES = (U8, 1), (U8, 4), (U16, 1)  # a sample's type, and the channels as stored

READING_PICTURES = coefficients_for(U8, 1), coefficients_for(U8, 3)
BLIND = *noise.DECODING, moments.add_moments, moments.block_energies, every_point.ratios_of_columns

# Roughly the slowest to compile first, so that processes that share them finish together.
EVERY_KERNEL: tuple[Kernel, ...] = (
    ratios_in_shared_tree,
    own_tree.ratios_in_own_trees,
    counting.count_in_groups,
    every_point.ratios_of_columns,
    every_point.ratios_of_groups,
    search_groups,
    search_hard,
    local_grams,
    decide_groups,
    *(family(dtype) for family in (sphere_for, tune_for) for dtype in (F64, F32)),
    lockstep.lockstep,
    moments.update_residuals,
    noise.factor,
    *(family(dtype) for family in (sweep_for, mmse_for) for dtype in (F64, F32)),
    *READING_PICTURES,
    *(coefficients_for(dtype, 1) for dtype in (U16, I16, F32, F64)),
    *(coefficients_for(dtype, 2) for dtype in (I16, F32)),
    *(gram_for(stored, precision) for stored in (F64, F32) for precision in (F32, F64)),
    whitening.whiten_blocks,
    exhaustive.try_every_point,
    odds.odds_from_every_point,
    odds.odds_from_flips,
    subtract_marks,
    stencil.apply_model,
    stencil.apply_half_model,
    priors.add_priors,
    own_tree.unpack_groups,
    ordering.sort_groups,
    ordering.unsort_bits,
    ica.fast_ica,
    refit.refit,
    moments.add_moments,
    moments.add_residuals,
    noise.whiten,
    moments.block_energies,
    gains.block_gains,
    viterbi.viterbi,
    simulation.fill_normal,
    simulation.scale_columns,
    simulation.add_signal,
    *(pixels.brighten_for(*layout) for layout in _PICTURES),
    *(pixels.squared_error_for(*layout) for layout in _PICTURES),
    pixels.mix_colours,
    pixels.mix_rows,
    pixels.sum_3x3,
    pixels.sum_shifted,
    noise.describe_signal,
    noise.regularise_and_whiten,
    noise.run_rounds,
    whitening.find_whiteners,
    alone.search_alone,
)
