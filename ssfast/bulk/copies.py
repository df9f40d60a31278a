"""`embed_files`: many marked copies, of which those of one cover share its analysis."""

from __future__ import annotations

import functools
import os
import threading
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ..core.checks import flag
from ..media.blocks import open_medium
from ..media.kinds import WRITTEN_FORMATS, FilePath, describe, extension
from ..media.source import Source
from ..media.target import Target, checked_quality, refuse_needless_quality
from ..messages.covers import AudioCover, ImageCover, checked_message, checked_strength, open_cover
from ..messages.key import Key, require_key
from ..messages.reading import holds
from .extraction import warm_up_for
from .inputs import FileOutput, path_identity
from .ordered import Executor, ordered_map

Job = tuple[FilePath, FilePath, bytes | str]  # the cover, the output and the message

_latest = threading.local()  # each worker's cover, which its next copy probably has too


class Copy(NamedTuple):
    """A job that has been checked."""

    number: int
    cover: FilePath  # as it is reported, and so is `out`
    out: str
    message: bytes
    folder: str  # what both are relative to, since a worker may have another working folder


class Outcome(NamedTuple):
    copy: Copy
    error: str | None = None
    notices: tuple[str, ...] = ()  # warnings, which a worker could not give to the caller
    skipped: bool = False  # the output held the message already


class CopyOptions(NamedTuple):
    key: Key
    strength: float
    quality: int | None
    resume: bool
    overwrite: bool

    @classmethod
    def checked(
        cls, key: Key, strength: object, quality: object, *, resume: object, overwrite: object
    ) -> CopyOptions:
        require_key(key)
        return cls(
            key,
            checked_strength(strength),
            checked_quality(quality),
            flag("resume", resume),
            flag("overwrite", overwrite),
        )


def _checked_copy(number: int, job: object, options: CopyOptions) -> Copy:
    is_text_or_mapping = isinstance(job, str | bytes | Mapping)
    cells = tuple(job) if isinstance(job, Iterable) and not is_text_or_mapping else ()
    if len(cells) != 3:
        raise ValueError("a job is a cover, an output and a message")
    cover, out, message = cells
    for name, path in ("cover", cover), ("output", out):
        if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
            raise ValueError(f"the {name} must be a path, not {path!r}")
    if (suffix := extension(out)) not in WRITTEN_FORMATS:
        raise ValueError(
            f"{os.fspath(out)} needs one of the extensions {', '.join(WRITTEN_FORMATS)}"
        )
    refuse_needless_quality(options.quality, WRITTEN_FORMATS[suffix])
    if os.fspath(cover).startswith("~"):  # no shell has seen these paths
        cover = os.path.expanduser(cover)
    return Copy(
        number, cover, os.path.expanduser(out), checked_message(options.key, message), os.getcwd()
    )


def checked_copies(jobs: Iterable[tuple[str, object]], options: CopyOptions) -> list[Copy]:
    """Check the jobs, and return them as copies to make.

    Each job comes with the name by which an error refers to it.
    """
    copies: list[Copy] = []
    writers: dict[str, str] = {}
    for name, job in jobs:
        try:
            copies.append(copy := _checked_copy(len(copies), job, options))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        out = path_identity(os.path.realpath(copy.out))  # a link is written through
        if (first := writers.setdefault(out, name)) != name:
            raise ValueError(f"{name}: {copy.out} is also the output of {first}")
    covers = [path_identity(os.path.realpath(copy.cover)) for copy in copies]
    uses = Counter(covers)
    for copy, cover, (out, name) in zip(copies, covers, writers.items(), strict=True):
        own_uses = 1 if out == cover else 0
        if uses[out] > own_uses:
            raise ValueError(f"{name}: its output, {copy.out}, is the cover of another copy")
    return copies


def _cover(location: str, options: CopyOptions, run_id: bytes) -> ImageCover | AudioCover:
    if getattr(_latest, "name", None) != (run_id, location):
        vars(_latest).clear()  # so that two covers are never in memory together
        _latest.cover = open_cover(Source.of(location), options.key, options.strength)
        _latest.name = run_id, location
    cover: ImageCover | AudioCover = _latest.cover
    return cover


def _holds_already(out: str, key: Key, message: bytes) -> bool:
    try:
        return holds(open_medium(Source.of(out), "pixels"), key, message)
    except ValueError:
        return False


def _refusal(options: CopyOptions, copy: Copy) -> Outcome:
    lacking = " without this message" if options.resume else ""
    return Outcome(copy, f"{copy.out} already exists{lacking}, and is left as it is")


def _write(options: CopyOptions, run_id: bytes, copy: Copy) -> Outcome:
    location, out = (os.path.join(copy.folder, path) for path in (copy.cover, copy.out))
    real = os.path.realpath(out)
    # This only saves work. What protects a file is the way in which the copy is published.
    if os.path.lexists(out) or os.path.exists(real):
        if options.resume and _holds_already(real, options.key, copy.message):
            return Outcome(copy, skipped=True)
        if not options.overwrite:
            return _refusal(options, copy)
    cover = _cover(location, options, run_id)
    notices = list[str]()
    target = Target(
        out, cover.source, format=None, quality=options.quality, overwrite=True, in_place=False
    )
    os.makedirs(os.path.dirname(out), exist_ok=True)
    try:
        with target.published(notices.append, replace=options.overwrite):
            cover.draft(target, copy.message, measure=False)
    except FileExistsError:
        return _refusal(options, copy)
    return Outcome(copy, notices=tuple(notices))


def _guarded_write(options: CopyOptions, run_id: bytes, copy: Copy) -> Outcome:
    """Write one copy, and turn any exception into its outcome, so that the run goes on."""
    try:
        return _write(options, run_id, copy)
    except Exception as error:
        return Outcome(copy, describe(error).removeprefix(os.path.join(copy.folder, "")))


def _in_order(outcomes: Iterable[Outcome]) -> Iterator[Outcome]:
    waiting = dict[int, Outcome]()
    number = 0
    try:
        for outcome in outcomes:
            waiting[outcome.copy.number] = outcome
            while number in waiting:
                yield waiting.pop(number)
                number += 1
    finally:
        vars(_latest).clear()


def _warning(outcome: Outcome) -> Outcome:
    for notice in outcome.notices:
        warnings.warn(f"{outcome.copy.out}: {notice}", stacklevel=2)
    return outcome


def write_copies(
    copies: list[Copy], options: CopyOptions, executor: Executor | None, workers: int | None
) -> Iterator[Outcome]:
    """Write the copies a cover at a time, in the order in which the covers first appear."""
    by_cover: dict[str, list[Copy]] = {}
    for copy in copies:
        by_cover.setdefault(os.fspath(copy.cover), []).append(copy)
    grouped = [copy for group in by_cover.values() for copy in group]
    run_id = os.urandom(8)  # a worker must not reuse a cover that it opened under another key
    task = functools.partial(_guarded_write, options, run_id)
    warm_up = warm_up_for(options.key)
    return map(_warning, ordered_map(task, grouped, Outcome, executor, workers, warm_up))


def embed_files(
    jobs: Iterable[Job],
    key: Key,
    *,
    strength: float = 1.0,
    quality: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
) -> Iterator[FileOutput]:
    """Save many marked copies in parallel, each as `embed_file` would.

    Every job is checked by this call. Nothing is written until the result is iterated.

    Parameters
    ----------
    jobs : iterable of (cover, out, message)
        Paths, and bytes or a str. An output's folder is made if it is missing. `~` is home.
    key, strength, quality
        As for `embed_file`.
    resume : bool
        Skip each output that exists and holds its message.
    overwrite : bool
        Replace any other output that exists. Without this, it is an error for its job.
    executor, workers
        As for `extract_files`.

    Yields
    ------
    FileOutput
        One for each job, in order. `path` is the cover. A copy that fails has `error` set.

    Raises
    ------
    ValueError
        If an argument or any job is unusable, if two jobs have one output, or if one's output is
        another's cover.

    Examples
    --------
    >>> jobs = [("photo.png", f"copies/{n}.png", f"Copy {n}") for n in (1, 2)]
    >>> [copy.output for copy in ssfast.embed_files(jobs, ssfast.Key.generate(), workers=1)]
    ['copies/1.png', 'copies/2.png']
    """
    options = CopyOptions.checked(key, strength, quality, resume=resume, overwrite=overwrite)
    if not isinstance(jobs, Iterable) or isinstance(jobs, str | bytes):
        raise ValueError(f"jobs must be (cover, out, message) triples, not {type(jobs).__name__}")
    copies = checked_copies(((f"job {n}", job) for n, job in enumerate(jobs, 1)), options)
    return (
        FileOutput(copy.cover, None if error else copy.out, error)
        for copy, error, *_ in _in_order(write_copies(copies, options, executor, workers))
    )
