"""The search over graphs that may follow Algorithm 1. docs/learning.md describes it."""

from .causes import shared_cause
from .driver import climb_from, ranked_edges, search_from, search_graph

__all__ = ["climb_from", "ranked_edges", "search_from", "search_graph", "shared_cause"]
