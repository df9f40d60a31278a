"""This checkout against an earlier release. Each has a process, and the two take turns."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from ..manual import ROOT
from ..shared.report import Row, progress, report
from ..shared.settings import Settings
from . import release_cases

Timer = Callable[[str], float]  # the seconds for a block, of a request to release_cases.py


@contextlib.contextmanager
def _timer(checkout: Path) -> Iterator[Timer]:
    command = [sys.executable, "-P", release_cases.__file__]
    environment = os.environ | {"PYTHONPATH": str(checkout.absolute())}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as process:

        def seconds(request: str) -> float:
            assert process.stdin is not None and process.stdout is not None
            print(request, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def _compare(settings: Settings, table: str, title: str) -> None:
    most_blocks, rounds = (64, 1) if settings.quick else (1 << 22, 9)
    rows: list[Row] = []
    with _timer(ROOT) as ours, _timer(settings.baseline or ROOT) as theirs:
        for name in progress(release_cases.CASES[table], title):
            request = f"{table}\t{name}\t{most_blocks}"
            laps = [(ours(request), theirs(request)) for _ in range(rounds + 1)]
            now, before = map(min, zip(*laps[1:], strict=True))
            rows.append({"Case": name, "ns a block": 1e9 * now, "x the baseline": before / now})
    baseline = "this checkout" if settings.baseline is None else "the baseline"
    report(settings.out, table, f"{title}, against {baseline}", rows)


def short_calls(settings: Settings) -> None:
    _compare(settings, "short_calls", "Short calls")


def soft_output(settings: Settings) -> None:
    _compare(settings, "soft_output", "Soft output")


def studies(settings: Settings) -> None:
    _compare(settings, "studies", "Studies in white noise")


def counting(settings: Settings) -> None:
    _compare(settings, "counting", "Counting nodes")
