"""What the commands that take many inputs share: the list of them, and where they run."""

import contextlib
import io
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import cast

from ..bulk.inputs import Input, Walk
from ..bulk.journal import Journal, Record, outcome
from ..bulk.ordered import Executor
from ..media.path_list import read_path_list
from .main import ERROR, NOT_FOUND, SUCCESS
from .terminal import Bar, complain


def named_inputs(arguments: Namespace) -> Iterator[str]:
    if not arguments.inputs and sys.stdin.isatty():
        raise ValueError("no input: name files or folders, or pipe in a list of them")
    for name in arguments.inputs or ["-"]:
        yield from (
            read_path_list(cast(io.BufferedIOBase, sys.stdin.buffer)) if name == "-" else [name]
        )


def is_one_file(arguments: Namespace) -> bool:
    names = arguments.inputs
    return len(names) == 1 and names[0] != "-" and not os.path.isdir(names[0])


@contextlib.contextmanager
def executor_for(arguments: Namespace) -> Iterator[Executor | None]:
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


def summarise(outcomes: Counter[str], passed_over: int = 0) -> None:
    counts = [f"{count} {name}" for name, count in sorted(outcomes.items())] or ["no files"]
    if passed_over:
        counts.append(f"{passed_over} skipped as not media")
    complain(", ".join(counts))


def report_each(
    arguments: Namespace,
    walk: Walk,
    records: Callable[[Iterable[Input], Executor | None, int | None], Iterator[Record]],
    journal: Journal | None,
    show: Callable[[Record], None],
) -> int:
    """Look for something in every input that the journal lacks. Returns the exit status."""
    inputs: Iterable[Input] = walk
    outcomes: Counter[str] = Counter()
    with contextlib.ExitStack() as stack:
        if journal is not None:
            stack.callback(journal.close)
            inputs = journal.unfinished(walk)
            outcomes = journal.outcomes
        executor = stack.enter_context(executor_for(arguments))
        bar = stack.enter_context(Bar(" files", initial=outcomes.total()))
        for record in records(inputs, executor, arguments.workers):
            outcomes[outcome(record)] += 1
            if journal is not None:
                journal.write(record)
            if sys.stdout.isatty():
                bar.clear()
            show(record)
            if record["error"] is not None:
                complain(f"{record['path']}: {record['error']}")
            bar.step()
    if not is_one_file(arguments):
        summarise(outcomes, walk.passed_over)
    if outcomes["failed"]:
        return ERROR
    return SUCCESS if outcomes["found"] or outcomes["doubtful"] else NOT_FOUND
