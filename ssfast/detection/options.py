"""The options of `decode`: their checks, and each method's defaults."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from ..core.checks import flag, one_of, real_number, whole_number
from .methods import DEFAULT_MAX_NODES, LLR_CLIP, METHODS

Ordering = Literal["none", "norm", "vblast"]
Radius = Literal["mmse", "sic"]

MOST_NODES = 1 << 52  # that float64 can count


@dataclass(frozen=True)
class Options:
    """Checked options. One that the method does not take keeps the value that it has here."""

    method: str
    ordering: Ordering = "norm"
    regularize: bool = False
    radius: Radius = "sic"
    max_nodes: int = DEFAULT_MAX_NODES
    count_nodes: bool = False
    soft: bool = False
    tune: bool = False
    llr_clip: float = LLR_CLIP

    def stamp(self) -> dict[str, object]:
        """Return the fields that stamp a saved result. Those of older results must still match."""
        fields = dict(vars(self))
        if self.llr_clip == LLR_CLIP:
            del fields["llr_clip"]
        return fields


_CHECKS: dict[str, Callable[[str, object], object]] = {
    "ordering": functools.partial(one_of, choices=get_args(Ordering)),
    "regularize": flag,
    "radius": functools.partial(one_of, choices=get_args(Radius)),
    "max_nodes": lambda name, value: min(whole_number(name, value), MOST_NODES),
    "count_nodes": flag,
    "soft": flag,
    "tune": flag,
    "llr_clip": functools.partial(real_number, least=0, most=math.inf),
}
# The values that stand for an option that is left out. For the others, that is None.
_UNUSED = {"count_nodes": False, "soft": False, "tune": False, "llr_clip": LLR_CLIP}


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
        if value is None and option not in _UNUSED:
            continue
        if option not in _CHECKS:
            raise ValueError(f"there is no option {option}; there are {', '.join(_CHECKS)}")
        chosen[option] = checked = _CHECKS[option](option, value)
        is_used = checked != _UNUSED.get(option)
        if is_used and option not in taken and option != "soft":
            raise ValueError(f"method {name!r} does not take the option {option}")
    if chosen.get("tune") and chosen.keys() & {"ordering", "regularize"}:
        raise ValueError("tune chooses its own ordering and regularisation, so leave those out")
    return Options(name, **{**taken, **chosen})  # type: ignore[arg-type]


_remembered = functools.lru_cache(maxsize=64, typed=True)(_checked)
