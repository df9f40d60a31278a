"""The options that every benchmark takes."""

import argparse
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    quick: bool
    out: Path
    covers: list[Path]
    audio: list[Path]
    seed: int


def parser_with_settings(prog: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=prog, description=description)
    add = parser.add_argument
    add("--quick", action="store_true", help="small sizes: checks that all runs, proves nothing")
    add("--out", type=Path, default=Path("bench-results"), metavar="DIR", help="for CSV and plots")
    add(
        "--covers", type=Path, action="append", default=[], metavar="DIR", help="images; repeatable"
    )
    add("--audio", type=Path, action="append", default=[], metavar="DIR", help="clips; repeatable")
    add("--seed", type=int, default=0)
    return parser


def parse(parser: argparse.ArgumentParser) -> tuple[Settings, argparse.Namespace]:
    given = parser.parse_args()
    for folder in (*given.covers, *given.audio):
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    given.out.mkdir(parents=True, exist_ok=True)
    return Settings(given.quick, given.out, given.covers, given.audio, given.seed), given
