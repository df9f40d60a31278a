"""What every benchmark is given."""

import argparse
from dataclasses import dataclass
from pathlib import Path

from .covers import Covers, generated_clips, in_folders, packaged_pictures

QUICK_COVERS = 2
_FOLDERS = {
    "--covers": "photographs of about 512 x 512 (default: those that packages ship)",
    "--audio": "clips (default: generated ones)",
    "--large-covers": "photographs of several megapixels, for labels (default: the covers)",
    "--unmarked": "pictures in which `scan` should find nothing (default: the covers)",
}


@dataclass(frozen=True)
class Settings:
    quick: bool
    out: Path
    seed: int
    baseline: Path | None
    photographs: Covers
    clips: Covers
    large: Covers
    unmarked: Covers


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--quick", action="store_true", help="small sizes: checks that all runs, proves nothing")
    add("--out", type=Path, default=Path("bench-results"), metavar="DIR", help="for CSV and plots")
    add("--seed", type=int, default=0)
    add("--baseline", type=Path, metavar="DIR", help="a checkout of the release to compare with")
    folders = parser.add_argument_group("folders of media; each flag may be repeated")
    for flag, meaning in _FOLDERS.items():
        folders.add_argument(flag, type=Path, action="append", metavar="DIR", help=meaning)


def settings_from(given: argparse.Namespace, scratch: Path) -> Settings:
    if given.baseline and not (given.baseline / "ssfast" / "__init__.py").is_file():
        raise ValueError(f"--baseline must be a checkout of ssfast, but {given.baseline} is none")
    photographs = in_folders("image", given.covers) if given.covers else packaged_pictures(scratch)
    sets = [
        photographs,
        in_folders("audio", given.audio) if given.audio else generated_clips(scratch),
        in_folders("image", given.large_covers) if given.large_covers else photographs,
        in_folders("image", given.unmarked) if given.unmarked else photographs,
    ]
    if given.quick:
        sets = [covers.first(QUICK_COVERS) for covers in sets]
    return Settings(given.quick, given.out, given.seed, given.baseline, *sets)
