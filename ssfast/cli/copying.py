"""`ssfast embed --jobs`."""

from argparse import Namespace
from collections import Counter

from ..bulk.copies import CopyOptions, checked_copies, write_copies
from ..media.kinds import BadFileError
from ..media.output import refuse_overwrite
from ..media.tables.jobs import read_jobs
from ..messages.key import Key
from .main import ERROR, SUCCESS
from .many import executor_for, summarise
from .terminal import Bar, complain, say


def embed_jobs(arguments: Namespace) -> int:
    options = CopyOptions.checked(
        Key.load(arguments.key),
        1.0 if arguments.strength is None else arguments.strength,
        arguments.quality,
        resume=arguments.resume,
        overwrite=arguments.force,
    )
    rows = read_jobs(arguments.jobs)
    try:
        copies = checked_copies(((f"line {line}", job) for line, *job in rows), options)
    except ValueError as fault:
        raise BadFileError(arguments.jobs, str(fault)) from None
    for copy in copies:
        refuse_overwrite(copy.out, arguments.key, arguments.jobs)
    outcomes: Counter[str] = Counter()
    with executor_for(arguments) as executor, Bar(" files") as bar:
        for copy, error, _, skipped in write_copies(copies, options, executor, arguments.workers):
            outcomes["failed" if error else "marked before" if skipped else "marked"] += 1
            if error is None:
                bar.clear()
                say(copy.out)
            else:
                complain(f"line {rows[copy.number].line}: {error}")
            bar.show(outcomes.total(), len(copies))
    summarise(outcomes)
    return ERROR if outcomes["failed"] else SUCCESS
