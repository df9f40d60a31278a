"""Run a command, and turn whatever ends it into an exit status."""

import atexit
import contextlib
import gc
import glob
import io
import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from .parser import build_parser
from .terminal import complain

SUCCESS, NOT_FOUND, ERROR, INTERRUPTED = 0, 1, 2, 130

_MODULES = {
    "demo": "demo",
    "compile": "compiling",
    "carriers": "embedding",
    "keygen": "embedding",
    "embed": "embedding",
    "extract": "extraction",
    "scan": "scanning",
    "blocks": "decoding",
    "study": "studies",
    "decode": "decoding",
    "blind": "blind",
}


def _abandon_output() -> None:
    """Give up on standard output.

    Python flushes standard output as it exits, which would fail again, and loudly.
    """
    with contextlib.suppress(OSError, ValueError):
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _expand_wildcards(arguments: Namespace) -> None:
    """Expand wildcards, which cmd and PowerShell leave to the program.

    As in a Unix shell, no match keeps the name.
    """
    for option in "inputs", "covers":
        if names := getattr(arguments, option, None):
            patterns = (name.replace("[", "[[]") for name in names)  # brackets are ordinary there
            matches = zip(names, map(glob.glob, patterns), strict=True)
            setattr(
                arguments,
                option,
                [path for name, found in matches for path in sorted(found) or [name]],
            )


def _load(name: str, *, own_process: bool) -> ModuleType:
    """Import a command's module.

    Imports make many objects and no garbage. Keep the collector off them, at exit too.
    """
    if not own_process:
        return import_module(f".{name}", __package__)
    gc.disable()
    try:
        return import_module(f".{name}", __package__)
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _leave(number: int, _: object) -> NoReturn:
    """End the program by an exception, so that temporary files are removed.

    `timeout` sends its signal twice.
    """
    signal.signal(number, signal.SIG_IGN)
    sys.exit(128 + number)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if sys.platform == "win32":
        _expand_wildcards(arguments)
    # The kernels use every core themselves; BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _leave)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
            signal.signal(signal.SIGHUP, _leave)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            module = _load(_MODULES[arguments.command], own_process=argv is None)
            status: int = getattr(module, arguments.command)(arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        complain("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has all it wants
        _abandon_output()
        return ERROR
    except Exception as error:  # a traceback would exit with 1, which means "not found"
        from ..media.kinds import describe

        complain(describe(error))
        _abandon_output()
        return ERROR
