"""Runs stages: splits them into components, chooses each one's solver, and joins the answers."""

from .by_components import Plan, solve_by_components
from .options import SOLVERS, SolverFunction, SolverOptions
from .single import solve_stage, warn_if_uncertified

__all__ = [
    "SOLVERS",
    "Plan",
    "SolverFunction",
    "SolverOptions",
    "solve_by_components",
    "solve_stage",
    "warn_if_uncertified",
]
