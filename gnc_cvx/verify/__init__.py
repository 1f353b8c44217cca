"""Judge anyone's solver against the CVXPY oracle, and say what is wrong with it."""

from gnc_cvx.analysis.oracle_check import compare_with_oracle
from gnc_cvx.analysis.result.comparison import Comparison

from .catalogue import catalogue
from .problem import Problem
from .report import Report
from .rows import Row
from .run import assert_solves, verify_solver

__all__ = [
    "Comparison",
    "Problem",
    "Report",
    "Row",
    "assert_solves",
    "catalogue",
    "compare_with_oracle",
    "verify_solver",
]
