"""The options of `decode`, checked, with each method's defaults filled in."""

from dataclasses import dataclass
from typing import Literal, cast, get_args

from ..core.checks import flag, one_of, whole_number
from .engines.shared.stages import DEFAULT_MAX_NODES
from .plan import Ordering

Method = Literal["zf", "mmse", "sic", "sd"]
Radius = Literal["mmse", "sic"]
METHODS: tuple[Method, ...] = get_args(Method)
ORDERINGS, RADII = get_args(Ordering), get_args(Radius)


@dataclass(frozen=True)
class Options:
    method: str
    ordering: Ordering
    regularize: bool
    radius: str
    max_nodes: int
    count_nodes: bool
    soft: bool
    tune: bool


def checked_options(
    method: object,
    *,
    ordering: object = None,
    regularize: object = None,
    radius: object = None,
    max_nodes: object = None,
    count_nodes: object = False,
    soft: object = False,
    tune: object = False,
) -> Options:
    search = one_of("method", method, METHODS) == "sd"
    if not search:
        foreign = {
            "radius": radius,
            "max_nodes": max_nodes,
            "count_nodes": count_nodes or None,
            "tune": tune or None,
        }
        if method != "sic":
            foreign |= {"ordering": ordering, "regularize": regularize}
        for name, value in foreign.items():
            if value is not None:
                raise ValueError(f"method {method!r} does not take the option {name}")
    if flag("tune", tune) and not (ordering is None and regularize is None):
        raise ValueError("tune chooses its own ordering and regularisation, so leave those out")
    if ordering is None:
        ordering = "vblast" if search else "norm"
    if max_nodes is None:
        max_nodes = DEFAULT_MAX_NODES
    return Options(
        str(method),
        cast(Ordering, one_of("ordering", ordering, ORDERINGS)),
        search if regularize is None else flag("regularize", regularize),
        "sic" if radius is None else one_of("radius", radius, RADII),
        min(whole_number("max_nodes", max_nodes), 1 << 52),
        flag("count_nodes", count_nodes),
        flag("soft", soft),
        bool(tune),
    )
