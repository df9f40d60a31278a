"""M-IGLS, the paper's Algorithm 1: multi-carrier iterative generalised least squares."""

from ...core.checks import Bits
from ...detection.engines.shared.passes import run_sweep
from ...detection.plan import linear_plan, zero_forcer
from ...detection.running.slabs import Slab
from .alternation import Repair, StoppingRule, fit_repairing
from .least_squares import FAINTLY, LeastSquares, Solution, Whitened


def m_igls(data: Whitened, B: Bits, rule: StoppingRule, repair: Repair) -> Solution:
    """Starting from the bits B, repeat these two steps until the rule is met.

        V = Y B' (B B')^-1
        B = sign((V' Ry^-1 V)^-1 V' Ry^-1 Y)

    Y has been whitened, so the second step is plain zero forcing.
    """
    estimate = LeastSquares(data, len(B))
    slab = Slab.of(data.Y, len(B))
    pseudo_inverse = zero_forcer(estimate.V)
    while True:
        B, repaired = fit_repairing(estimate, B, repair)
        if rule.is_met(estimate.packed_bits(), repaired=repaired):
            return estimate.solution(rule.outcome(B))
        # Dependent carriers have no inverse, so they get a faint regularisation.
        plan = pseudo_inverse() or linear_plan(estimate.V, FAINTLY, regularize=True)
        run_sweep(plan, slab, feedback=False, workers=1, rounded=data.rounded)
        B = slab.bits
