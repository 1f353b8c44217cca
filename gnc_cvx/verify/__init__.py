"""Judge anyone's solver against the CVXPY oracle, and say what is wrong with it."""

from typing import TYPE_CHECKING, Any

from gnc_cvx.base.lazy import load_attribute

from .catalogue import catalogue
from .problem import Problem
from .report import Report
from .rows import Row
from .run import assert_solves, verify_solver

if TYPE_CHECKING:
    from gnc_cvx.analysis.oracle_check import compare_with_oracle
    from gnc_cvx.analysis.result.comparison import Comparison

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

# These two are about a `Fit`, so they belong to the analysis. They were released under this
# module's name, but the verifier does not use them.
_LOADED_ON_FIRST_USE = {
    "Comparison": "gnc_cvx.analysis.result.comparison",
    "compare_with_oracle": "gnc_cvx.analysis.oracle_check",
}


def __getattr__(name: str) -> Any:
    return load_attribute(__name__, name, _LOADED_ON_FIRST_USE)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
