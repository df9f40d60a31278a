"""The linear detectors, which take the signs of a filter's outputs."""

from ..engines.filters import Filter, Form
from ..options import Options
from .detector import OnePass


class ZeroForcing(OnePass):
    """Zero forcing (ZF), which is generalised least squares (Yang et al., section III-A).

    b = sign((V' Rz^-1 V)^-1 V' Rz^-1 y)
    """

    def filter(self, options: Options) -> Filter:
        return Filter.of(Form(ordering="none", regularize=False, feedback=False))


class Mmse(OnePass):
    """The linear filter of minimum mean square error (Yang et al., sections II-A and IV-A).

        b = sign(V' (V V' + Rz)^-1 y) = sign((V' Rz^-1 V + I)^-1 V' Rz^-1 y)

    The second form is ZF on the whitened [V; I]. With the sample Ry in place of V V' + Rz, this is
    the paper's SMI-MMSE.
    """

    def filter(self, options: Options) -> Filter:
        return Filter.of(Form(ordering="none", regularize=True, feedback=False))
