"""Choosing alpha along a path, and the stability of the edges under resampling."""

from .path import Path, walk_path
from .problem import Prepared, for_tests, from_covariance, from_data
from .search import climbed_from, graph_from, searched
from .stability import bootstrap
from .start import quick_start
from .workers import estimate_at

__all__ = [
    "Path",
    "Prepared",
    "bootstrap",
    "climbed_from",
    "estimate_at",
    "for_tests",
    "from_covariance",
    "from_data",
    "graph_from",
    "quick_start",
    "searched",
    "walk_path",
]
