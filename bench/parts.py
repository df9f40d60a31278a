"""Every benchmark, by the name that the command takes."""

from collections.abc import Callable

from .accuracy import coverage, local, paper, patterns, photographs, soft
from .messages import copies, labels, limits, plain, robust
from .scanning import claims, other_marks, own_marks, unmarked
from .shared.settings import Settings
from .speed import (
    bulk,
    complexity,
    cpus,
    files,
    hard,
    headline,
    options,
    per_block,
    releases,
    scaling,
    search,
    soft_peers,
    throughput,
)
from .speed import patterns as pattern_speed

Part = Callable[[Settings], None]

# Each of these has the machine to itself.
TIMED: dict[str, Part] = {
    "headline": headline.default_call,
    "reference": headline.against_the_reference,
    "peers": search.sphere,
    "one-pass": search.one_pass,
    "per-block": per_block.run,
    "short-calls": releases.short_calls,
    "soft-output": releases.soft_output,
    "soft-peers": soft_peers.run,
    "studies": releases.studies,
    "patterns-speed": pattern_speed.run,
    "counting": releases.counting,
    "hard": hard.run,
    "files": files.run,
    "cpus": cpus.run,
    "scaling": scaling.run,
    "throughput": throughput.run,
    "bulk": bulk.run,
    "estimate": options.estimate,
    "variances": options.variances,
    "soft-speed": options.soft,
    "local-speed": options.thorough,
    "blind-speed": options.blind,
    "scan-speed": own_marks.speed,
    "messages-speed": plain.speed,
    "robust-speed": robust.speed,
    "copies": copies.speed,
}
# These only count, so they run side by side. The longest come first.
COUNTED: dict[str, Part] = {
    "labels": labels.pictures,
    "paper": paper.run,
    "real-unmarked": unmarked.real,
    "robust": robust.images,
    "robust-audio": robust.audio,
    "labels-audio": labels.sounds,
    "scan-others": other_marks.detection,
    "scan": own_marks.detection,
    "false-finds": unmarked.generated,
    "scan-claims": claims.run,
    "scan-text": other_marks.text,
    "label-limits": limits.run,
    "messages": plain.survival,
    "complexity": complexity.run,
    "accuracy": photographs.run,
    "local": local.run,
    "soft": soft.run,
    "patterns": patterns.run,
    "patterns-found": patterns.presence,
    "coverage": coverage.run,
}
PARTS = TIMED | COUNTED
