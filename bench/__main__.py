"""Run the benchmark suite, or the named parts of it."""

import os
import platform
from importlib.metadata import version

from llvmlite import binding

from . import (
    accuracy,
    bulk,
    complexity,
    copies,
    cpus,
    files,
    hard,
    labels,
    local,
    messages,
    per_block,
    robust,
    scaling,
    scan_claims,
    scan_others,
    scanning,
    soft,
    speed,
    throughput,
)
from .settings import parse, parser_with_settings

PARTS = {
    "peers": speed.sphere,
    "files": files.run,
    "one-pass": speed.one_pass,
    "per-block": per_block.run,
    "hard": hard.run,
    "cpus": cpus.run,
    "soft": soft.run,
    "scaling": scaling.run,
    "throughput": throughput.run,
    "complexity": complexity.run,
    "accuracy": accuracy.run,
    "local": local.errors,
    "local-speed": local.speed,
    "estimate": local.estimate,
    "scan": scanning.detection,
    "scan-others": scan_others.detection,
    "scan-text": scan_others.text,
    "scan-claims": scan_claims.claims,
    "real-unmarked": scan_claims.real_unmarked,
    "false-finds": scanning.false_finds,
    "scan-speed": scanning.speed,
    "messages": messages.run,
    "robust": robust.images,
    "robust-audio": robust.audio,
    "robust-speed": robust.speed,
    "labels": labels.pictures,
    "labels-audio": labels.sounds,
    "label-limits": copies.limits,
    "copies": copies.speed,
    "bulk": bulk.run,
}


def main() -> None:
    parser = parser_with_settings("python -m bench", __doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    settings, given = parse(parser)
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}; there are {', '.join(PARTS)}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pillow"))
    machine = f"{binding.get_host_cpu_name()}, {os.cpu_count()} cores"
    print(f"{machine}; Python {platform.python_version()}, {versions}")
    for name in given.parts or PARTS:
        PARTS[name](settings)  # type: ignore[operator]


if __name__ == "__main__":
    main()
