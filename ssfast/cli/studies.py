"""`ssfast study errors` and `ssfast study nodes`."""

import importlib.util
import os
import pkgutil
import sys
from argparse import Namespace
from collections.abc import Collection

from ..media.tables.carriers import Carriers
from ..study import error_rates, node_counts
from ..study.methods import method_names
from ..study.nodes import SEARCHES
from .main import SUCCESS
from .many import executor_for
from .terminal import Bar, complain, say

_NOT_OPTIONS = "command", "subject", "carriers", "scheduler"
_LINES = {
    "errors": "{method:8} {distortion_db:6.4g} dB  BER {ber:9.3g}  "
    "({low:.3g} to {high:.3g}; {errors} of {bits} bits)",
    "nodes": "{search:11} {L} x {K}, {distortion_db:.4g} dB  "
    "mean {mean:.1f}  median {median:.0f}  99% {p99:.0f}  most {max}",
}


def _function(name: str) -> object:
    """Import MODULE:FUNCTION. The module may lie in the current folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        function = pkgutil.resolve_name(name)
    except Exception as error:
        raise ValueError(f"cannot import {name}: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise ValueError(f"{name} is not a function")
    return function


def _labelled(words: list[str], known: Collection[str]) -> dict[str, object]:
    """Read words that are NAME, LABEL=NAME or LABEL=MODULE:FUNCTION."""
    chosen: dict[str, object] = {}
    for word in dict.fromkeys(words):
        label, _, name = word.rpartition("=")
        if (label or name) in chosen:
            raise ValueError(f"the label {label or name!r} is given twice")
        is_function = label and ":" in name and name not in known
        chosen[label or name] = _function(name) if is_function else name
    return chosen


def study(arguments: Namespace) -> int:
    given = vars(arguments).items()
    options = {
        name: value for name, value in given if value is not None and name not in _NOT_OPTIONS
    }
    V = None if arguments.carriers is None else Carriers(arguments.carriers).for_study()
    for name, known in ("methods", method_names()), ("searches", SEARCHES):
        if name in options:
            options[name] = _labelled(options[name], known)
    run = error_rates if arguments.subject == "errors" else node_counts
    with executor_for(arguments) as executor, Bar(" points") as bar:
        rows = run(V, executor=executor, progress=bar.show, **options)
    has_shapes = arguments.subject == "errors" and len({row["K"] for row in rows}) > 1
    for row in rows:
        say((("{L} x {K}  " if has_shapes else "") + _LINES[arguments.subject]).format(**row))
    stem = os.path.join(arguments.out, arguments.subject)
    if importlib.util.find_spec("matplotlib"):
        complain(f"wrote {stem}.csv, {stem}.png and {stem}.pdf")
    else:
        complain(f"wrote {stem}.csv; for a plot too, install ssfast with its plot extra")
    return SUCCESS
