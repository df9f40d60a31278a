"""The table of methods, from which the checks, the command and the studies take their names.

It imports no detector, so that `ssfast --help` need not wait for Numba.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

DEFAULT_MAX_NODES = 10_000_000
LLR_CLIP = 16.0

# How unknown noise is estimated: from Ry alone, or in rounds that end with SIC or with the search.
Estimate = Literal["Ry", "sic", "search"]


class Method(NamedTuple):
    detector: str  # its class, as module:name
    options: Mapping[str, object] = {}  # that it takes besides `soft`, with their defaults
    estimate: Estimate = "sic"
    is_exact: bool = False  # it finds the likeliest point, with a prior too, and says where it did
    confuses_parallel_carriers: bool = False  # it takes them, but cannot separate them


METHODS: dict[str, Method] = {
    "zf": Method(f"{__name__}.linear:ZeroForcing", estimate="Ry"),
    "mmse": Method(f"{__name__}.linear:Mmse", estimate="Ry", confuses_parallel_carriers=True),
    "sic": Method(f"{__name__}.sic:Sic", {"ordering": "norm", "regularize": False}),
    "sd": Method(
        f"{__name__}.sphere:SphereDecoder",
        {
            "ordering": "vblast",
            "regularize": True,
            "radius": "sic",
            "max_nodes": DEFAULT_MAX_NODES,
            "count_nodes": False,
            "tune": False,
            "llr_clip": LLR_CLIP,
        },
        estimate="search",
        is_exact=True,
    ),
}
