"""Run a command, and turn whatever ends it into an exit status."""

import contextlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import import_module

from .parser import build_parser
from .terminal import complain

SUCCESS, NOT_FOUND, ERROR, INTERRUPTED = 0, 1, 2, 130

_MODULES = {
    "demo": "demo",
    "carriers": "embedding",
    "keygen": "embedding",
    "embed": "embedding",
    "extract": "extraction",
    "scan": "scanning",
    "blocks": "decoding",
    "study": "studies",
    "decode": "decoding",
    "blind": "decoding",
}


def _abandon_output() -> None:
    """Python flushes standard output as it exits, which would fail again, and loudly."""
    with contextlib.suppress(OSError, ValueError):
        try:
            sys.stdout.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    # The kernels use every core themselves; BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if threading.current_thread() is threading.main_thread():
        # Leave by an exception, so that temporary files are removed.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            module = import_module(f".{_MODULES[arguments.command]}", __package__)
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
