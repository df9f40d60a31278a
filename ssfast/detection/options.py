"""The options of `decode`: their checks, and each method's defaults."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from ..core.checks import flag, one_of, whole_number
from .methods import DEFAULT_MAX_NODES, METHODS

Ordering = Literal["none", "norm", "vblast"]
Radius = Literal["mmse", "sic"]

LLR_CLIP = 16.0
MOST_NODES = 1 << 52  # that float64 can count


@dataclass(frozen=True)
class Options:
    """Checked options. One that the method does not take keeps the value that it has here.

    The stamps of saved results are a digest of these fields, so their names and values must stay.
    """

    method: str
    ordering: Ordering = "norm"
    regularize: bool = False
    radius: Radius = "sic"
    max_nodes: int = DEFAULT_MAX_NODES
    count_nodes: bool = False
    soft: bool = False
    tune: bool = False


_CHECKS: dict[str, Callable[[str, object], object]] = {
    "ordering": functools.partial(one_of, choices=get_args(Ordering)),
    "regularize": flag,
    "radius": functools.partial(one_of, choices=get_args(Radius)),
    "max_nodes": lambda name, value: min(whole_number(name, value), MOST_NODES),
    "count_nodes": flag,
    "soft": flag,
    "tune": flag,
}
_SWITCHES = "count_nodes", "soft", "tune"  # are left out as False; the others are as None
OPTION_NAMES = tuple(_CHECKS)


def checked_options(method: object, **given: object) -> Options:
    """Check a method's name and its options, and fill in those that were left out."""
    name = one_of("method", method, METHODS)
    try:
        return _remembered(name, **given)
    except TypeError:  # a value cannot be hashed
        return _checked(name, **given)


def _checked(name: str, /, **given: object) -> Options:
    taken = METHODS[name].options
    chosen = {}
    for option, value in given.items():
        if value is (False if option in _SWITCHES else None):
            continue
        if option not in _CHECKS:
            raise ValueError(f"there is no option {option}; there are {', '.join(_CHECKS)}")
        chosen[option] = checked = _CHECKS[option](option, value)
        is_used = checked or option not in _SWITCHES
        if is_used and option not in taken and option != "soft":
            raise ValueError(f"method {name!r} does not take the option {option}")
    if chosen.get("tune") and chosen.keys() & {"ordering", "regularize"}:
        raise ValueError("tune chooses its own ordering and regularisation, so leave those out")
    return Options(name, **{**taken, **chosen})  # type: ignore[arg-type]


_remembered = functools.lru_cache(maxsize=64, typed=True)(_checked)
