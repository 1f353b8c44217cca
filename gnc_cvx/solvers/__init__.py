"""Runs stages: splits them into components, chooses each one's solver, and joins the answers."""

from .by_components import Plan, solve_by_components
from .options import SOLVERS, ConstraintFunction, SolverFunction, SolverOptions, Stated
from .single import solve_stage, warn_if_uncertified

__all__ = [
    "SOLVERS",
    "ConstraintFunction",
    "Plan",
    "SolverFunction",
    "SolverOptions",
    "Stated",
    "solve_by_components",
    "solve_stage",
    "warn_if_uncertified",
]
