"""Sparse Gaussian graphical models by graphical nonconvex optimization, with certificates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import scores, simulate
from .certificate import Certificate, certify
from .errors import ConvergenceWarning, DataWarning, InputError, NoSolutionError
from .fitting import fit, fit_covariance, fit_path
from .penalties import penalty_weights
from .result import Fit, Selection, Stability
from .selection import Path
from .solvers import solve_stage
from .stage import Stage, Status
from .version import __version__

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "NoSolutionError",
    "Path",
    "Selection",
    "Stability",
    "Stage",
    "Status",
    "__version__",
    "certify",
    "fit",
    "fit_covariance",
    "fit_path",
    "penalty_weights",
    "scores",
    "simulate",
    "solve_stage",
]
