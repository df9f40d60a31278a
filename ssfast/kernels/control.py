"""How the threads of one call share its blocks, and how they stop.

They all hold one int64 array: `control[NEXT]` is the first block that nobody has claimed, and
`control[STOP]` is set to call the work off.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import INT32, call_llvm

NEXT, STOP = 0, 1


def _slot(context: Any, builder: Any, kind: Any, control: Any, index: int) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, control).data, [INT32(index)])


@intrinsic
def claim(_: Any, control: Any, count: Any) -> Any:
    """Take the next `count` blocks, and return the first."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cursor = _slot(context, builder, control, values[0], NEXT)
        return builder.atomic_rmw("add", cursor, values[1], "monotonic")

    return types.int64(control, types.int64), emit


@intrinsic
def cancelled(_: Any, control: Any) -> Any:
    """Run Python's signal handlers, so that Ctrl-C raises here; then say whether to stop.

    It takes the GIL for a moment, so call it every few tens of milliseconds, not more often.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        raised = call_llvm(builder, "PyErr_CheckSignals", INT32)
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, raised)):
            context.call_conv.return_exc(builder)
        stop = builder.load_atomic(
            _slot(context, builder, control, values[0], STOP), "monotonic", 8
        )
        return cgutils.is_not_null(builder, stop)

    return types.boolean(control), emit
