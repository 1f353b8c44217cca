"""The oracle: each stage as a CVXPY problem. Importing this package loads CVXPY."""

from .problem import StageProblem, stage_problem

__all__ = ["StageProblem", "stage_problem"]
