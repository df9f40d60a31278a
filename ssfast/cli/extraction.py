"""The command `ssfast extract`."""

import contextlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from typing import cast

from ..bulk.extraction import extract_inputs
from ..bulk.inputs import MEDIA, Input, Walk
from ..bulk.journal import Journal, Record, json_line
from ..bulk.ordered import Executor
from ..media.kinds import BadFileError, FilePath, extension
from ..media.output import refuse_overwrite, written_whole
from ..messages.files import extract_file
from ..messages.key import Key, fingerprint
from ..messages.results import Extraction
from .main import NOT_FOUND, SUCCESS
from .many import is_one_file, named_inputs, report_each
from .terminal import complain, is_terminal, message_text, say


def _message_fields(message: bytes | None) -> Record:
    text = None
    with contextlib.suppress(UnicodeDecodeError):
        text = None if message is None else message.decode()
    return {"message": text, "message_hex": None if message is None else message.hex()}


def _record(result: Extraction, *, thorough: bool) -> Record:
    record = {
        "path": os.fspath(cast(FilePath, result.path)),
        "found": result.found,
        **_message_fields(result.message),
        "error": result.error,
    }
    if thorough:
        record["marks"] = [
            _message_fields(mark.message) | {"box": mark.box, "seconds": mark.seconds}
            for mark in result.marks
        ]
    return record


def _line(fields: Record) -> str:
    """Format a message, after its place if it has one, so that no message can pass for a place."""
    text = message_text(bytes.fromhex(fields["message_hex"]))
    if box := fields.get("box"):
        return "({}, {}) to ({}, {}): {}".format(*box, text)
    if seconds := fields.get("seconds"):
        return f"{seconds[0]:.1f} to {seconds[1]:.1f} s: {text}"
    return text


def _open_journal(arguments: Namespace, key: Key) -> Journal | None:
    if (path := arguments.output) is None:
        if arguments.resume:
            raise ValueError("--resume needs the -o FILE of the run that it is to go on with")
        return None
    refuse_overwrite(path, arguments.key, *arguments.inputs)
    if extension(path) in MEDIA | {".npy", ".mat", ".csv"}:
        raise BadFileError(path, "the results are JSON lines, so name it .jsonl")
    settings = fingerprint(key) + (" --thorough" if arguments.thorough else "")
    return Journal(path, settings, resume=arguments.resume, force=arguments.force)


def _write_bytes(arguments: Namespace, key: Key) -> int:
    out = arguments.message_file
    if not is_one_file(arguments) or arguments.json or arguments.output or arguments.resume:
        raise ValueError("--message-file is for one input, without --json, -o or --resume")
    if out == "-" and is_terminal(sys.stdout):
        raise ValueError("raw bytes are not written to a terminal; pipe them, or name a file")
    refuse_overwrite(out, arguments.key, *arguments.inputs)
    result = extract_file(arguments.inputs[0], key, thorough=arguments.thorough)
    if len(result.marks) > 1:
        raise BadFileError(
            arguments.inputs[0], f"holds {len(result.marks)} messages; --json gives them all"
        )
    if (message := result.message) is None:
        complain(f"{arguments.inputs[0]}: message not found")
        return NOT_FOUND
    if out == "-":
        sys.stdout.buffer.write(message)
    else:
        with written_whole(out) as temporary:
            temporary.write_bytes(message)
    return SUCCESS


def extract(arguments: Namespace) -> int:
    key = Key.load(arguments.key)
    alone = is_one_file(arguments)
    if arguments.message_file is not None:
        return _write_bytes(arguments, key)

    def records(
        inputs: Iterable[Input], executor: Executor | None, workers: int | None
    ) -> Iterator[Record]:
        results = extract_inputs(key, inputs, executor, workers, thorough=arguments.thorough)
        return (_record(result, thorough=arguments.thorough) for result in results)

    def show(record: Record) -> None:
        if arguments.output is not None:
            return
        if arguments.json:
            say(json_line(record))
        elif record["found"]:
            for line in map(_line, record.get("marks", [record])):
                say(line if alone else f"{record['path']}: {line}")
        elif record["error"] is None:
            complain(f"{record['path']}: message not found")

    return report_each(
        arguments, Walk(named_inputs(arguments)), records, _open_journal(arguments, key), show
    )
