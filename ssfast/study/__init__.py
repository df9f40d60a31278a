"""Error rates and search complexity, on your own carriers and covers."""

from .errors import error_rates
from .nodes import node_counts
from .plots import plot

__all__ = ["error_rates", "node_counts", "plot"]
