"""Run the benchmark suite, or the named parts of it."""

import argparse
import datetime
import platform
import sys
import tempfile
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from pathlib import Path

from llvmlite import binding

from ssfast.core.parallel import usable_cores
from ssfast.media.kinds import describe

from . import manual
from .parts import PARTS, TIMED
from .shared.report import report, write_csv
from .shared.settings import Settings, add_options, settings_from


def _describe_run(settings: Settings) -> None:
    machine = {
        "Date": datetime.date.today().isoformat(),
        "CPU, as LLVM names it": binding.get_host_cpu_name(),
        "Cores": usable_cores(),
        "Python": platform.python_version(),
        **{name: version(name) for name in ("NumPy", "Numba", "Pillow")},
        "Seed": settings.seed,
    }
    report(settings.out, "run", "This run", [machine])
    sets = {"covers": settings.photographs, "audio": settings.clips, "large": settings.large}
    rows = [row for use, covers in sets.items() for row in covers.listed(use)]
    write_csv(settings.out / "covers.csv", rows)


def _succeeds(settings: Settings, name: str) -> bool:
    """One part's failure must not cost the others their hour."""
    # Marked copies are saved as BMP for speed, and nobody needs their metadata.
    warnings.filterwarnings("ignore", ".*file cannot keep the")
    began = time.perf_counter()
    try:
        PARTS[name](settings)
    except Exception:
        traceback.print_exc()
        return False
    print(f"{name} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    return True


def _failed_parts(settings: Settings, names: list[str]) -> list[str]:
    alone = [name for name in names if name in TIMED and not settings.quick]
    together = [name for name in names if name not in alone]
    run = partial(_succeeds, settings)
    with ProcessPoolExecutor(usable_cores()) as pool:
        succeeded = dict(zip(together, pool.map(run, together), strict=True))
    succeeded |= {name: run(name) for name in alone}
    return [name for name in names if not succeeded[name]]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--manual",
        action="store_true",
        help="keep the results in bench/results, and rewrite the manual's tables",
    )
    add_options(parser)
    return parser


def main() -> None:
    parser = _parser()
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}; there are {', '.join(PARTS)}")
    if given.manual and given.quick:
        parser.error("--manual needs true figures, so it does not take --quick")
    if given.manual and given.out.exists() and any(given.out.iterdir()):
        parser.error(f"--manual needs an empty --out, but {given.out} holds earlier results")
    with tempfile.TemporaryDirectory() as scratch:
        try:
            settings = settings_from(given, Path(scratch))
            settings.out.mkdir(parents=True, exist_ok=True)
        except (ValueError, OSError) as error:
            parser.error(describe(error))
        _describe_run(settings)
        if failed := _failed_parts(settings, given.parts or list(PARTS)):
            sys.exit(f"these parts failed: {', '.join(failed)}")
    if given.manual:
        manual.keep(settings.out, given.parts or list(PARTS))


if __name__ == "__main__":
    main()
