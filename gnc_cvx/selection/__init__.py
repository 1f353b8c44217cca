"""Choosing alpha along a path, and the stability of the edges under resampling."""

from .path import Path, walk_path
from .problem import Prepared, from_covariance, from_data
from .search import searched
from .stability import bootstrap
from .start import quick_start
from .workers import estimate_at

__all__ = [
    "Path",
    "Prepared",
    "bootstrap",
    "estimate_at",
    "from_covariance",
    "from_data",
    "quick_start",
    "searched",
    "walk_path",
]
