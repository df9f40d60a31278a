"""The options of `decode`, checked, with each method's defaults filled in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..checks import one_of, whole_number
from .engine import DEFAULT_MAX_NODES

METHODS = "zf", "mmse", "sic", "sd"
ORDERINGS = "none", "norm", "vblast"
RADII = "mmse", "sic"


@dataclass(frozen=True)
class Options:
    method: str
    ordering: str
    regularize: bool
    radius: str
    max_nodes: int
    count_nodes: bool
    soft: bool

    @property
    def plain_search(self) -> bool:
        """Only the plain walk has a node count for each block, to report or to hold to a budget."""
        return self.count_nodes or self.radius == "mmse" or self.max_nodes < DEFAULT_MAX_NODES


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def checked_options(
    method: Any,
    ordering: Any,
    regularize: Any,
    radius: Any,
    max_nodes: Any,
    count_nodes: Any,
    soft: Any,
) -> Options:
    search = one_of("method", method, METHODS) == "sd"
    if not search:
        foreign = {"radius": radius, "max_nodes": max_nodes, "count_nodes": count_nodes or None}
        if method != "sic":
            foreign |= {"ordering": ordering, "regularize": regularize}
        for name, value in foreign.items():
            if value is not None:
                raise ValueError(f"method {method!r} does not take the option {name}")
    if ordering is None:
        ordering = "vblast" if search else "norm"
    if max_nodes is None:
        max_nodes = DEFAULT_MAX_NODES
    return Options(
        method,
        one_of("ordering", ordering, ORDERINGS),
        search if regularize is None else _flag("regularize", regularize),
        "sic" if radius is None else one_of("radius", radius, RADII),
        min(whole_number("max_nodes", max_nodes), 1 << 52),
        _flag("count_nodes", count_nodes),
        _flag("soft", soft),
    )
