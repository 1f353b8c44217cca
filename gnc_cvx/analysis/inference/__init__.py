"""Tests of edges, and of differences between groups. docs/inference.md describes them."""

from .difference import GroupDifference
from .edges import infer
from .groups import compare

__all__ = ["GroupDifference", "compare", "infer"]
