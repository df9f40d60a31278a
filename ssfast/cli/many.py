"""What the commands that take many inputs share: the list of them, and where they run."""

import contextlib
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..bulk.inputs import Walk
from ..media.path_list import read_path_list
from .terminal import complain


def named_inputs(arguments: Namespace) -> Iterator[str]:
    if not arguments.inputs and sys.stdin.isatty():
        raise ValueError("no input: name files or folders, or pipe in a list of them")
    for name in arguments.inputs or ["-"]:
        yield from read_path_list(sys.stdin.buffer) if name == "-" else [name]


def is_one_file(arguments: Namespace) -> bool:
    names = arguments.inputs
    return len(names) == 1 and names[0] != "-" and not os.path.isdir(names[0])


@contextlib.contextmanager
def executor_for(arguments: Namespace) -> Iterator[Any]:
    if arguments.scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install ssfast with its dask extra") from None
    try:
        client = Client(arguments.scheduler, timeout=10, set_as_default=False)
    except OSError:
        raise ValueError(f"no Dask scheduler answers at {arguments.scheduler}") from None
    with client:
        if not client.nthreads():
            complain("the cluster has no workers yet; waiting for one")
        yield client


def summarise(outcomes: Counter[str], walk: Walk) -> None:
    counts = [f"{count} {name}" for name, count in sorted(outcomes.items())] or ["no files"]
    if walk.passed_over:
        counts.append(f"{walk.passed_over} skipped as not media")
    complain(", ".join(counts))
