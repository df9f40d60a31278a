"""How kernels are compiled: on first use, for fixed types, cached on disk where possible."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from pathlib import Path
from types import FunctionType

import numpy as np
from llvmlite import binding
from numba import config, njit, types
from numba.extending import intrinsic

from . import cache
from .aliases import (
    Builder,
    Compiled,
    Context,
    Intrinsic,
    NumbaType,
    Signature,
    Space,
    Typer,
    Value,
)
from .internals import (
    KERNEL_OPTIONS,
    array_fields,
    cache_in,
    call_entry,
    compile_once_for_all_constants,
    entry_address,
    helper_options,
    quiet_compiler,
    target_name,
    unpack_tuple,
)
from .memory import OutOfSpaceError

_OPTIONS = {"nogil": True, "error_model": "numpy", **KERNEL_OPTIONS}
_HELPER_OPTIONS = helper_options()
_COMPILER_STACK = 16 << 20

_stack_size_lock = threading.Lock()
_spare_space: list[Space] = []  # one for each kernel that has ever run at the same time

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_stack_size_lock.acquire,
        after_in_parent=_stack_size_lock.release,
        after_in_child=_stack_size_lock.release,
    )


def helper(function: Callable[..., object]) -> Compiled:
    """Decorate a function that only kernels call, to be inlined into them."""
    if config.DISABLE_JIT:
        return function  # never called: Kernel.load refuses first
    dispatcher = njit(forceinline=True, **_HELPER_OPTIONS, **_OPTIONS)(function)
    compile_once_for_all_constants(dispatcher)
    return dispatcher


def reads(dtype: NumbaType, ndim: int = 2, layout: str = "C") -> NumbaType:
    """Return the type of an input array; writable arrays match it too, so both share one
    compilation.
    """
    return types.Array(dtype, ndim, layout, readonly=True)


def writes(dtype: NumbaType, ndim: int = 2, layout: str = "C") -> NumbaType:
    return types.Array(dtype, ndim, layout)


def _compiled(
    function: Compiled, signature: Signature, folder: Path | None, *, anew: bool
) -> Compiled:
    """Compile a function, through the cache in `folder` if there is one.

    With `anew`, its entry is dropped first.
    """
    dispatcher = njit(**_OPTIONS)(function)
    if folder is not None and not cache_in(dispatcher, folder):
        dispatcher = njit(cache=True, **_OPTIONS)(function)
    if anew:
        dispatcher.recompile()
    dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@quiet_compiler()
def _load_or_compile(function: Compiled, signature: Signature) -> Compiled:
    writable = cache.writable_folder
    with contextlib.suppress(Exception):  # a damaged cache file can raise nearly anything
        folder = cache.folder_holding(function.__qualname__) or writable()
        return _compiled(function, signature, folder, anew=False)
    with contextlib.suppress(RuntimeError, OSError):  # the disk may be full
        return _compiled(function, signature, writable(), anew=True)
    return _compiled(function, signature, None, anew=False)


def _on_a_large_stack(job: Callable[[], Compiled]) -> Compiled:
    """Run a job in a thread with a large stack.

    LLVM recurses deeply, and a thread other than the main one may have very little stack.
    """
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


class Kernel:
    """A function that is compiled for exactly these types at its first call, or loaded from disk.

    Its last parameter has no type here, and no argument: it receives the scratch memory.
    `calls` are the other kernels that it calls, each of which must state what it `returns`.
    """

    loaded = 0  # the kernels that this process has loaded or compiled

    def __init__(
        self,
        function: Callable[..., object],
        *argument_types: NumbaType,
        returns: NumbaType = None,
        calls: Sequence["Kernel"] = (),
    ) -> None:
        arguments = (*argument_types, writes(types.int64, 1))
        self.signature: Signature = arguments if returns is None else returns(*arguments)
        self.name = f"{function.__module__}.{function.__name__}{arguments}"
        self.function = function
        self.calls = calls
        self._compiled: Compiled = None

    def _entry(self) -> str:
        return cache.entry_name(self.function.__name__, self.name, target_name())

    def folder(self) -> Path | None:
        """Return the folder in which the kernel is cached, if it is."""
        if self._compiled is not None and (used := self._compiled.stats.cache_path):
            return Path(used) if cache.holds(Path(used), self._entry()) else None
        return cache.folder_holding(self._entry())

    def is_ready(self) -> bool:
        """Say whether the kernel needs no compiling."""
        return self._compiled is not None or self.folder() is not None

    def load(self) -> Compiled:
        if config.DISABLE_JIT:
            raise RuntimeError(
                "NUMBA_DISABLE_JIT is set, but ssfast's kernels run only when compiled; "
                "unset it, or use ssfast.reference"
            )
        if self._compiled is None:
            for callee in self.calls:
                binding.add_symbol(callee.name, entry_address(callee.load()))
            # A copy, because Numba names a cache's files after the function, which others share.
            own = FunctionType(self.function.__code__, self.function.__globals__)
            own.__qualname__ = self._entry()
            job = functools.partial(_load_or_compile, own, self.signature)
            self._compiled = _on_a_large_stack(job)
            Kernel.loaded += 1
        return self._compiled

    def __call__(self, *arguments: object) -> int:
        compiled = self._compiled or self.load()
        try:
            space = _spare_space.pop()
        except IndexError:
            space = np.empty(1 << 15, np.int64)
        while True:
            space[0] = 0
            try:
                result: int = compiled(*arguments, space)
            except OutOfSpaceError:  # it takes all its scratch before it does any work
                space = np.empty(space[0] * 3 // 16, np.int64)  # 1.5 times the bytes so far
            else:
                _spare_space.append(space)
                return result


def kernel(
    *argument_types: NumbaType, returns: NumbaType = None, calls: Sequence[Kernel] = ()
) -> Callable[[Callable[..., object]], Kernel]:
    """Decorate a kernel that has one signature."""
    return lambda function: Kernel(function, *argument_types, returns=returns, calls=calls)


def callable_in_kernels(callee: Kernel) -> Compiled:
    """Wrap a kernel, for another that lists it in `calls`.

    Unlike a helper, it is not compiled over again.

    It is given the caller's `space`, and hands back what it takes of that.
    """

    def typing(_: Typer, *arguments: NumbaType) -> Intrinsic:
        def emit(context: Context, builder: Builder, _: Signature, values: list[Value]) -> Value:
            given = zip(
                unpack_tuple(builder, values[0]), arguments, callee.signature.args, strict=True
            )
            converted = [context.cast(builder, *argument) for argument in given]
            counter = array_fields(context, builder, arguments[-1], converted[-1]).data
            taken = builder.load(counter)
            result = call_entry(context, builder, callee.name, callee.signature, converted)
            builder.store(taken, counter)
            return result

        return callee.signature.return_type(types.StarArgTuple.from_types(arguments)), emit

    return intrinsic(typing)
