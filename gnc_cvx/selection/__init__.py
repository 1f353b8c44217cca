"""Choosing alpha along a path, and the stability of the edges under resampling."""

from .path import Path, walk_path
from .stability import bootstrap
from .start import quick_start
from .workers import estimate_at

__all__ = [
    "Path",
    "bootstrap",
    "estimate_at",
    "quick_start",
    "walk_path",
]
