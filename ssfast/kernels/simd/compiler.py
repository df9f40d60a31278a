"""How kernels are compiled: on first use, for fixed types, cached on disk where possible."""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

import numpy as np
from numba import config, njit, types

from .aliases import Compiled, NumbaType, Space
from .internals import HELPER_OPTIONS, KERNEL_OPTIONS, compile_once_for_all_constants
from .memory import OutOfSpaceError

_OPTIONS = {"nogil": True, "error_model": "numpy", **KERNEL_OPTIONS}
_COMPILER_STACK = 16 << 20

_stack_size_lock = threading.Lock()
_spare_space: list[Space] = []  # one for each kernel that has ever run at the same time


def helper(function: Callable[..., object]) -> Compiled:
    """Decorate a function that only kernels call, to be inlined into them."""
    if config.DISABLE_JIT:
        return function  # never called: compile_kernel refuses first
    dispatcher = njit(forceinline=True, **HELPER_OPTIONS, **_OPTIONS)(function)
    compile_once_for_all_constants(dispatcher)
    return dispatcher


def reads(dtype: NumbaType, ndim: int = 2, layout: str = "C") -> NumbaType:
    """The type of an input array; writable arrays match it too, so both share one compilation."""
    return types.Array(dtype, ndim, layout, readonly=True)


def writes(dtype: NumbaType, ndim: int = 2, layout: str = "C") -> NumbaType:
    return types.Array(dtype, ndim, layout)


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def _load_or_compile(function: Callable[..., object], signature: tuple[NumbaType, ...]) -> Compiled:
    # Numba's cache watches only the function's own file. The name makes it watch the callees too.
    function.__qualname__ = f"{function.__name__}_{_source_digest()}"
    cached = functools.partial(njit, cache=True, **_OPTIONS)
    with contextlib.suppress(Exception):  # a damaged cache file can raise nearly anything
        return cached(signature)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable, or the disk is full
        cached()(function).recompile()  # empties the function's cache
        return cached(signature)(function)
    return njit(signature, **_OPTIONS)(function)


def _on_a_large_stack(job: Callable[[], Compiled]) -> Compiled:
    """LLVM recurses deeply, and a thread other than the main one may have very little stack."""
    if threading.current_thread() is threading.main_thread():
        return job()
    outcome: Future[Compiled] = Future()

    def run() -> None:
        try:
            outcome.set_result(job())
        except BaseException as error:
            outcome.set_exception(error)

    with _stack_size_lock:
        usual = threading.stack_size(_COMPILER_STACK)
        try:
            threading.Thread(target=run, name="ssfast-compiler").start()
        except RuntimeError:  # Python is shutting down, and starts no more threads
            run()
        finally:
            threading.stack_size(usual)
    return outcome.result()


def _with_space(compiled: Compiled) -> Compiled:
    """Supply the last argument. A kernel takes all its scratch before it does any work."""

    def call(*arguments: object) -> object:
        try:
            space = _spare_space.pop()
        except IndexError:
            space = np.empty(1 << 15, np.int64)
        while True:
            space[0] = 0
            try:
                result = compiled(*arguments, space)
            except OutOfSpaceError:
                space = np.empty(space[0] * 3 // 16, np.int64)  # 1.5 times the bytes so far
            else:
                _spare_space.append(space)
                return result

    return functools.update_wrapper(call, compiled, (), ())


def compile_kernel(function: Callable[..., object], *argument_types: NumbaType) -> Compiled:
    """Compile `function` for exactly these types, or load it from the cache.

    If it has one more parameter than there are types, that one receives its scratch memory.
    """
    if config.DISABLE_JIT:
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but ssfast's kernels run only when compiled; "
            "unset it, or use ssfast.reference"
        )
    takes_space = function.__code__.co_argcount > len(argument_types)
    signature = (*argument_types, writes(types.int64, 1)) if takes_space else argument_types
    compiled = _on_a_large_stack(functools.partial(_load_or_compile, function, signature))
    return _with_space(compiled) if takes_space else compiled


def kernel(*argument_types: NumbaType) -> Callable[[Callable[..., object]], Compiled]:
    """Decorate a kernel that has one signature, to be compiled at its first call."""

    def decorate(function: Callable[..., object]) -> Compiled:
        compiled = functools.cache(lambda: compile_kernel(function, *argument_types))
        return functools.wraps(function)(lambda *arguments: compiled()(*arguments))

    return decorate
