"""Choosing alpha along a path, and the stability of the edges under resampling."""

from .path import Path, walk_path
from .refit import estimate_at
from .stability import bootstrap

__all__ = ["Path", "bootstrap", "estimate_at", "walk_path"]
