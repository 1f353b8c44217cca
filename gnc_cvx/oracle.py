"""The oracle: each stage as a CVXPY problem. Importing this module loads CVXPY.

This is the public name of the statements and the plain global search in `gnc_cvx/core/oracle/`.
"""

from .core.oracle.global_search import global_minimum
from .core.oracle.hidden_statement import HiddenProblem, hidden_problem
from .core.oracle.problem import StageProblem, stage_problem

__all__ = ["HiddenProblem", "StageProblem", "global_minimum", "hidden_problem", "stage_problem"]
