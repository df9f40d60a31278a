"""How kernels are compiled: on first use, for fixed types, cached on disk where possible."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.core.compiler_lock import global_compiler_lock

# No reference counts: a kernel allocates on its stack, and the caller owns every array.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would wait for that thread's lock for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def helper(function: Callable[..., Any]) -> Any:
    """Decorate a function that only kernels call, to be inlined into them."""
    dispatcher = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    # Numba would compile it once for each constant that it is called with, and again in general.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(types.unliteral, kinds)), named
    )
    return dispatcher


def reads(dtype: Any, ndim: int = 2, layout: str = "C") -> Any:
    """The type of an input array; writable arrays match it too, so both share one compilation."""
    return types.Array(dtype, ndim, layout, readonly=True)


def writes(dtype: Any, ndim: int = 2, layout: str = "C") -> Any:
    return types.Array(dtype, ndim, layout)


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def compile_kernel(function: Callable[..., Any], *argument_types: Any) -> Callable[..., Any]:
    """Compile `function` for exactly these types, or load it from the cache."""
    # Numba's cache watches only the function's own file. The name makes it watch the callees too.
    function.__qualname__ = f"{function.__name__}_{_source_digest()}"
    try:
        return njit(argument_types, cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # no folder is writable, or the disk is full
        return njit(argument_types, **_OPTIONS)(function)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate a kernel that has one signature, to be compiled at its first call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = functools.cache(lambda: compile_kernel(function, *argument_types))
        return functools.wraps(function)(lambda *arguments: compiled()(*arguments))

    return decorate
