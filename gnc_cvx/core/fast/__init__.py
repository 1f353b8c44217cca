"""The fast solver: block coordinate ascent on the dual, with proximal Newton behind it."""

from .solver import FastSolver

__all__ = ["FastSolver"]
