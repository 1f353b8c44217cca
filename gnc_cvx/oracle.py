"""The oracle: each stage as a CVXPY problem. Importing this module loads CVXPY.

This is the public name of the statements in `gnc_cvx/core/oracle/`.
"""

from .core.oracle.hidden_statement import HiddenProblem, hidden_problem
from .core.oracle.problem import StageProblem, stage_problem

__all__ = ["HiddenProblem", "StageProblem", "hidden_problem", "stage_problem"]
