"""`ssfast extract`."""

import contextlib
import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable

from ..bulk.extraction import extract_inputs
from ..bulk.inputs import MEDIA, Input, Walk
from ..bulk.journal import Journal, json_line, outcome
from ..media.kinds import BadFileError, extension
from ..media.output import refuse_overwrite
from ..messages.files import Extraction
from ..messages.key import Key
from .main import ERROR, NOT_FOUND, SUCCESS
from .many import executor_for, is_one_file, named_inputs, summarise
from .terminal import complain, message_text, progress_bar, say


def _open_journal(arguments: Namespace, key: Key) -> Journal:
    path = arguments.output
    refuse_overwrite(path, arguments.key, *arguments.inputs)
    if extension(path) in MEDIA | {".npy", ".mat", ".csv"}:
        raise BadFileError(path, "the results are JSON lines, so name it .jsonl")
    if os.path.isfile(path) and os.path.getsize(path) and not (arguments.resume or arguments.force):
        raise BadFileError(path, "exists; --resume goes on with it, and --force starts it again")
    return Journal(path, key, arguments.resume)


def _show(result: Extraction, as_json: bool, alone: bool) -> None:
    if as_json:
        say(json_line(result))
    elif result.message is not None:
        say(
            message_text(result.message)
            if alone
            else f"{result.path}: {message_text(result.message)}"
        )
    elif result.error is None:
        complain(f"{result.path}: message not found")


def extract(arguments: Namespace) -> int:
    if arguments.resume and arguments.output is None:
        raise ValueError("--resume needs the -o FILE of the run that it is to go on with")
    key, walk, alone = (
        Key.load(arguments.key),
        Walk(named_inputs(arguments)),
        is_one_file(arguments),
    )
    inputs: Iterable[Input] = walk
    outcomes: Counter[str] = Counter()
    with contextlib.ExitStack() as stack:
        executor, journal = stack.enter_context(executor_for(arguments)), None
        if arguments.output is not None:
            journal = stack.enter_context(contextlib.closing(_open_journal(arguments, key)))
            inputs, outcomes = journal.unfinished(walk), journal.outcomes
        bar = stack.enter_context(progress_bar(" files", initial=outcomes.total()))
        for result in extract_inputs(inputs, key, executor, 1 if alone else arguments.workers):
            outcomes[outcome(result)] += 1
            if journal is not None:
                journal.write(result)
            else:
                if sys.stdout.isatty():
                    bar.clear()
                _show(result, arguments.json, alone)
            if result.error is not None:
                complain(f"{result.path}: {result.error}")
            bar.update()
    if not alone:
        summarise(outcomes, walk)
    return ERROR if outcomes["failed"] else SUCCESS if outcomes["found"] else NOT_FOUND
