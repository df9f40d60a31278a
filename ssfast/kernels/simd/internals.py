"""Every use of Numba beyond its documented interface. Check them before raising its cap.

Those that only save time fall back to Numba's own way where a part is missing.
"""

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace

from llvmlite import binding
from numba import config, types
from numba.core import caching, cgutils, codegen, compiler
from numba.core.compiler_lock import global_compiler_lock

from .aliases import Builder, Compiled, Context, NumbaType, Signature, Value

# No reference counts: the caller owns every array, and a kernel allocates none. Nor has it any
# array expressions to rewrite.
KERNEL_OPTIONS = {"no_cfunc_wrapper": True, "_nrt": False, "no_rewrites": True}

declare_function = cgutils.get_or_insert_function
if_unlikely = cgutils.if_unlikely
stack_slot = cgutils.alloca_once
unpack_tuple = cgutils.unpack_tuple
copy_items = cgutils.raw_memcpy

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would wait for that thread's lock for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def cpu_features() -> list[str]:
    """Return the CPU features that Numba compiles for, such as "+avx2"."""
    features = config.CPU_FEATURES
    return list((codegen.get_host_cpu_features() if features is None else features).split(","))


@functools.cache
def target_name() -> str:
    """Return a name that tells apart any two CPUs for which Numba would compile differently."""
    name = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    return " ".join([binding.get_process_triple(), name, *cpu_features()])


def _has(owner: object, *names: str) -> bool:
    return all(hasattr(owner, name) for name in names)


@contextlib.contextmanager
def quiet_compiler() -> Iterator[None]:
    """Keep Numba's debugging lines out of a program's log, unless it has set a level for Numba."""
    logger = logging.getLogger("numba")
    with global_compiler_lock:  # so no other thread compiles meanwhile
        level = logger.level
        logger.setLevel(level or max(logger.getEffectiveLevel(), logging.WARNING))
        try:
            yield
        finally:
            logger.setLevel(level)


def helper_options() -> dict[str, object]:
    """Return Numba's options for a function that is only ever inlined.

    Numba would optimise it and turn it into machine code, only to do both again in its caller.
    """
    options: dict[str, object] = {"no_cpython_wrapper": True}
    library = getattr(codegen, "JITCodeLibrary", None)
    steps = "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals"
    if not _has(library, *steps, "get_pointer_to_function", "codegen"):
        return options

    class InlinedLibrary(codegen.JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalize_dynamic_globals()
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

        @property
        def codegen(self) -> SimpleNamespace:
            return SimpleNamespace(set_env=lambda name, environment: None)

    class InlinedCompiler(compiler.Compiler):
        def compile_extra(self, function: Callable[..., object]) -> Compiled:
            generator = self.state.targetctx.codegen()
            self.state.library = InlinedLibrary(generator, function.__qualname__)
            return super().compile_extra(function)

    return options | {"pipeline_class": InlinedCompiler}


def cache_in(dispatcher: Compiled, folder: Path) -> bool:
    """Give a function that is not yet compiled a cache in this folder. Returns whether it could.

    Numba's own choice of folder depends on where the source lies, and must be writable even to be
    read. Its entries expire when the source is copied. And before it loads one, it spends half a
    second on registering all of its library, which our kernels do not call.
    """
    with contextlib.suppress(AttributeError, TypeError):
        locator = SimpleNamespace(
            get_cache_path=lambda: str(folder),
            ensure_cache_path=lambda: None,
            get_source_stamp=lambda: 0,  # the entry's name holds a digest of the source
            get_disambiguator=lambda: "0",
        )

        class Locating(caching.CompileResultCacheImpl):
            _locator_classes = (SimpleNamespace(from_function=lambda *_: locator),)

        class Cache(caching.FunctionCache):
            _impl_class = Locating
            load_overload = caching.FunctionCache._load_overload

        cache = Cache(dispatcher.py_func)
        if _has(dispatcher, "_cache") and cache.cache_path == str(folder):
            dispatcher._cache = cache
            return True
    return False


def compile_once_for_all_constants(dispatcher: Compiled) -> None:
    """Make a function treat constants as ordinary values.

    Numba would otherwise compile a function again for each constant that it is called with.
    """
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(types.unliteral, kinds)), named
    )


def array_fields(context: Context, builder: Builder, kind: NumbaType, array: Value) -> Value:
    """Return an array's `data`, `strides` and `nitems`."""
    return context.make_array(kind)(context, builder, array)


def constant_bytes(context: Context, builder: Builder, name: str, data: bytes) -> Value:
    return context.insert_unique_const(builder.module, name, cgutils.make_bytearray(data))


def python_api(context: Context, builder: Builder) -> Value:
    """Return Numba's Python API, for `gil_ensure` and `gil_release`."""
    return context.get_python_api(builder)


def raise_pending(context: Context, builder: Builder) -> None:
    """Leave the kernel with the exception that Python has already set."""
    context.call_conv.return_exc(builder)


def raise_new(context: Context, builder: Builder, error: type[Exception]) -> None:
    context.call_conv.return_user_exc(builder, error, ())


def entry_address(dispatcher: Compiled) -> int:
    """Return the address of a function's only machine code, as other compiled code calls it."""
    (result,) = dispatcher.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def call_entry(
    context: Context, builder: Builder, symbol: str, signature: Signature, values: list[Value]
) -> Value:
    """Call the function whose `entry_address` has this name, and pass on what it raises."""
    convention = context.call_conv
    kind = convention.get_function_type(signature.return_type, signature.args)
    callee = declare_function(builder.module, kind, symbol)
    status, result = convention.call_function(
        builder, callee, signature.return_type, signature.args, values
    )
    with if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result
