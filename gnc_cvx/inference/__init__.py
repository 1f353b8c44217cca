"""Tests of edges, and of the difference between two groups. docs/inference.md describes them."""

from .edges import infer
from .groups import GroupDifference, compare

__all__ = ["GroupDifference", "compare", "infer"]
