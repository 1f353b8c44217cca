"""Choosing alpha along a path, and the stability of the edges under resampling."""

from .choice import choose_alpha
from .path import Path, walk_path
from .prediction import best_predictor
from .stability import bootstrap

__all__ = ["Path", "best_predictor", "bootstrap", "choose_alpha", "walk_path"]
