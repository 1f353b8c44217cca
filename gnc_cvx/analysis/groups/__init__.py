"""A graph for each of several related groups, each of which borrows from the others."""

from .learning import learn_groups

__all__ = ["learn_groups"]
