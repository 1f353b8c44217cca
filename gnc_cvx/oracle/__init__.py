"""The oracle: each stage as a CVXPY problem. Importing this package loads CVXPY."""

from .hidden_statement import HiddenProblem, hidden_problem
from .problem import StageProblem, stage_problem

__all__ = ["HiddenProblem", "StageProblem", "hidden_problem", "stage_problem"]
