"""Sparse Gaussian graphical models by graphical nonconvex optimization, with certificates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import scores, simulate, verify
from .base.errors import ConvergenceWarning, DataWarning, InputError, NoSolutionError
from .base.version import __version__
from .certificate import Certificate
from .fitting import fit, fit_covariance, fit_path, learn
from .inference import GroupDifference, compare, infer
from .nonconvex import Stationarity, stationarity
from .penalties import penalty_weights
from .proof import Proof, prove
from .reading import Table, read_matrix, read_table
from .result.fit import Fit, Stability
from .result.loading import load
from .result.selection import Selection
from .selection import Path
from .solvers import certify, solve_stage
from .stage import Stage, Status
from .verify import Report, verify_solver

if TYPE_CHECKING:
    from . import oracle, plots
    from .estimator import GraphicalNonconvex

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "GraphicalNonconvex",
    "GroupDifference",
    "InputError",
    "NoSolutionError",
    "Path",
    "Proof",
    "Report",
    "Selection",
    "Stability",
    "Stage",
    "Stationarity",
    "Status",
    "Table",
    "__version__",
    "certify",
    "compare",
    "fit",
    "fit_covariance",
    "fit_path",
    "infer",
    "learn",
    "load",
    "oracle",
    "penalty_weights",
    "plots",
    "prove",
    "read_matrix",
    "read_table",
    "scores",
    "simulate",
    "solve_stage",
    "stationarity",
    "verify",
    "verify_solver",
]


def __getattr__(name: str) -> Any:
    """These three load scikit-learn, CVXPY and matplotlib, so they wait until they are used."""
    if name == "GraphicalNonconvex":
        return import_module(".estimator", __name__).GraphicalNonconvex
    if name in ("oracle", "plots"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
