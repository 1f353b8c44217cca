"""The paper's problem (1.1), which is not convex.

`objective.py` states it, and `local.py` says whether a matrix is a local minimum of it.
"""

from .local import Stationarity, local_conditions, stationarity
from .objective import Objective, as_correlation, built_in_derivative

__all__ = [
    "Objective",
    "Stationarity",
    "as_correlation",
    "built_in_derivative",
    "local_conditions",
    "stationarity",
]
