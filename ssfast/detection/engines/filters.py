"""How a one-pass method describes its filter to the engines."""

from collections.abc import Callable
from typing import NamedTuple

from ...core.checks import Floats
from ..options import Ordering
from ..plan import Plan, linear_plan, tree_plan
from ..whitening import Whitener


class Form(NamedTuple):
    """A filter that follows from a factoring of V. Both families of kernels can compute these."""

    ordering: Ordering
    regularize: bool
    feedback: bool

    def plan(self, V: Floats, whitener: Whitener) -> Plan:
        if self.feedback:
            return tree_plan(V, whitener, self.ordering, regularize=self.regularize)
        return linear_plan(V, whitener, regularize=self.regularize)


class Filter(NamedTuple):
    """A linear or SIC filter, described so that any engine can run it.

    Any filter can be given as a `plan` alone. A stack is then decoded a block at a time.
    """

    plan: Callable[[Floats, Whitener], Plan]
    feedback: bool = False  # earlier decisions are cancelled through the plan's R
    form: Form | None = None

    @classmethod
    def of(cls, form: Form) -> "Filter":
        return cls(form.plan, form.feedback, form)
