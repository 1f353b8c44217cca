"""The paper's problem (1.1), which is not convex.

`objective.py` states it, `local.py` says whether a matrix is a local minimum of it, and
`minimum.py` holds what a search for its global minimum returns.
"""

from .local import NO_MINIMUM, Stationarity, local_conditions, stationarity
from .minimum import GlobalMinimum, no_minimum
from .objective import Objective, as_correlation, built_in_derivative, checked_objective

__all__ = [
    "NO_MINIMUM",
    "GlobalMinimum",
    "Objective",
    "Stationarity",
    "as_correlation",
    "built_in_derivative",
    "checked_objective",
    "local_conditions",
    "no_minimum",
    "stationarity",
]
