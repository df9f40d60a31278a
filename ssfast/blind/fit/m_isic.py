"""M-ISIC, the paper's Algorithm 2: multi-carrier iterative successive interference cancellation."""

from ...core.checks import Bits, Floats
from ...detection.engines.shared.passes import run_sweep
from ...detection.plan import DependentCarriersError, Plan, tree_plan
from ...detection.running.slabs import Slab
from .alternation import Repair, StoppingRule, fit_repairing
from .least_squares import FAINTLY, LeastSquares, Solution, Whitened


def m_isic(data: Whitened, B: Bits, rule: StoppingRule, repair: Repair) -> Solution:
    """Starting from the bits B, repeat these steps on the whitened Y until the rule is met.

    V = Y B' (B B')^-1
    Q R = V, with its columns sorted from short to long
    b[k] = sign((Q'y)[k] - sum(R[k, j] b[j] for j > k)), from the last k to the first
    """
    estimate = LeastSquares(data, len(B))
    slab = Slab.of(data.Y, len(B))
    while True:
        B, repaired = fit_repairing(estimate, B, repair)
        if rule.is_met(estimate.packed_bits(), repaired=repaired):
            return estimate.solution(rule.outcome(B))
        run_sweep(_sorted_qr(estimate.V), slab, feedback=True, workers=1, rounded=data.rounded)
        B = slab.bits


def _sorted_qr(V: Floats) -> Plan:
    """Factor V for SIC. Dependent carriers get a faint regularisation."""
    try:
        return tree_plan(V, 1.0, "norm", regularize=False)
    except DependentCarriersError:
        return tree_plan(V, FAINTLY, "norm", regularize=True)
