"""The search over graphs that may follow Algorithm 1. docs/learning.md describes it."""

from .driver import climbed_from, graph_from, searched

__all__ = ["climbed_from", "graph_from", "searched"]
