"""Sparse Gaussian graphical models by graphical nonconvex optimization, with certificates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import scores, simulate, verify
from .analysis.fitting import fit, fit_covariance, fit_path, learn
from .analysis.inference import GroupDifference, compare, infer
from .analysis.proving import prove
from .analysis.result.fit import Fit, Stability
from .analysis.result.loading import load
from .analysis.result.selection import Selection
from .analysis.selection import Path
from .base.errors import ConvergenceWarning, DataWarning, InputError, NoSolutionError
from .base.moved import MOVED, keep_released_paths
from .base.version import __version__
from .core.certificate import Certificate
from .core.nonconvex import Stationarity, stationarity
from .core.penalties import penalty_weights
from .core.proof import Proof
from .core.solvers import certify, solve_stage
from .core.stage import Stage, Status
from .files.reading import Table, read_matrix, read_table
from .verify import Report, verify_solver

if TYPE_CHECKING:
    from . import oracle, plots
    from .analysis.estimator import GraphicalNonconvex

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

keep_released_paths()


def __getattr__(name: str) -> Any:
    """These three load scikit-learn, CVXPY and matplotlib, so they wait until they are used."""
    if name == "GraphicalNonconvex":
        return import_module(".analysis.estimator", __name__).GraphicalNonconvex
    if name in ("oracle", "plots") or f"{__name__}.{name}" in MOVED:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
