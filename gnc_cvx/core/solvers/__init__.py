"""Runs stages: splits them into components, chooses each one's solver, and joins the answers."""

from .by_components import solve_by_components
from .candidate import certify
from .options import ConstraintFunction, SolverOptions
from .single import graph_weights, solve_once, solve_stage, warn_if_uncertified, work_limit
from .solver import ComponentSolver, Solver, SolverFunction

__all__ = [
    "ComponentSolver",
    "ConstraintFunction",
    "Solver",
    "SolverFunction",
    "SolverOptions",
    "certify",
    "graph_weights",
    "solve_by_components",
    "solve_once",
    "solve_stage",
    "warn_if_uncertified",
    "work_limit",
]
