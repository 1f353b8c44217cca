"""Sparse Gaussian graphical models by graphical nonconvex optimization, with certificates.

To read the method, start with `gnc_cvx.textbook`. Importing this package loads only the core,
which takes arrays to certified matrices. Every other name loads its module when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .base.errors import ConvergenceWarning, DataWarning, InputError, NoSolutionError
from .base.lazy import load_attribute
from .base.moved import MOVED, keep_released_paths
from .base.version import __version__
from .core.certificate import Certificate
from .core.nonconvex import GlobalMinimum, Stationarity, stationarity
from .core.penalties import penalty_weights
from .core.solvers import certify, solve_stage
from .core.stage import Stage, Status

if TYPE_CHECKING:
    from . import oracle, plots, scores, simulate, textbook, verify
    from .analysis.estimator import GraphicalNonconvex
    from .analysis.fitting import fit, fit_covariance, fit_path, learn
    from .analysis.groups import learn_groups
    from .analysis.inference import GroupDifference, compare, infer
    from .analysis.proving import prove
    from .analysis.result.fit import Fit
    from .analysis.result.loading import load
    from .analysis.result.selection import Selection
    from .analysis.result.stability import Stability
    from .analysis.selection import Path
    from .core.exact import global_minimum
    from .core.proof import Proof
    from .files.reading import Table, read_matrix, read_table
    from .verify import Report, verify_solver

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "GlobalMinimum",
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
    "global_minimum",
    "infer",
    "learn",
    "learn_groups",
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
    "textbook",
    "verify",
    "verify_solver",
]

_SUBMODULES = ("oracle", "plots", "scores", "simulate", "textbook", "verify")

_LOADED_ON_FIRST_USE = {
    "Fit": "gnc_cvx.analysis.result.fit",
    "GraphicalNonconvex": "gnc_cvx.analysis.estimator",
    "GroupDifference": "gnc_cvx.analysis.inference",
    "Path": "gnc_cvx.analysis.selection",
    "Proof": "gnc_cvx.core.proof",
    "Report": "gnc_cvx.verify",
    "Selection": "gnc_cvx.analysis.result.selection",
    "Stability": "gnc_cvx.analysis.result.stability",
    "Table": "gnc_cvx.files.reading",
    "compare": "gnc_cvx.analysis.inference",
    "fit": "gnc_cvx.analysis.fitting",
    "fit_covariance": "gnc_cvx.analysis.fitting",
    "fit_path": "gnc_cvx.analysis.fitting",
    "global_minimum": "gnc_cvx.core.exact",
    "infer": "gnc_cvx.analysis.inference",
    "learn": "gnc_cvx.analysis.fitting",
    "learn_groups": "gnc_cvx.analysis.groups",
    "load": "gnc_cvx.analysis.result.loading",
    "prove": "gnc_cvx.analysis.proving",
    "read_matrix": "gnc_cvx.files.reading",
    "read_table": "gnc_cvx.files.reading",
    "verify_solver": "gnc_cvx.verify",
}

keep_released_paths()


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES or f"{__name__}.{name}" in MOVED:
        return import_module(f".{name}", __name__)
    return load_attribute(__name__, name, _LOADED_ON_FIRST_USE)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
