"""The search over graphs that may follow Algorithm 1. docs/learning.md describes it."""

from .driver import searched

__all__ = ["searched"]
