"""Algorithm 1 as a scikit-learn covariance estimator."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.covariance import EmpiricalCovariance
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, warn
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.penalties import WeightFunction
from gnc_cvx.core.solvers import ConstraintFunction, SolverFunction

from .correlation.columns import standardise
from .correlation.design import design_matrix
from .fitting import fit_covariance, fit_table
from .linalg.least_squares import coefficients
from .options import EBIC_GAMMA, Options
from .preparation.matching import has_labels, is_table, split_covariates
from .preparation.table import frame_values


class GraphicalNonconvex(EmpiricalCovariance):
    """Stands where `GraphicalLasso` stood, or with `alpha=None` where `GraphicalLassoCV` did.

    `alpha` is on the correlation scale, so it does not depend on the columns' units. The
    parameters are those of `gnc_cvx.fit`, but for `most_variable`, since `precision_` must have
    every column. With `covariance="precomputed"`, `fit` takes a
    covariance matrix, and needs `alpha` or `n_samples`. With `search=True, criterion="quick",
    remedies=True, correlation="auto"` it does what `gnc_cvx.learn` does. For the best
    held-out `score`, set `goal="prediction"`.

    Attributes
    ----------
    precision_, covariance_ : ndarray of shape (d, d)
        In the data's units. With a rank correlation they are scaled by the columns' standard
        deviations, so that `score` and `mahalanobis` apply to the data.
    location_ : ndarray of shape (d,)
        With `covariates`, at their average. `score` and `mahalanobis` then need them too: as
        columns of X, or as rows of their table that have X's labels.
    alpha_ : float
    n_iter_ : int
        Over all the stages.
    result_ : Fit
        The edges, stages, certificates and scores.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> X = gnc.simulate.graph("band", 4).sample(500, random_state=0)
    >>> gnc.GraphicalNonconvex(alpha=0.2).fit(X).result_.n_edges
    3
    """

    def __init__(
        self,
        alpha: float | None = None,
        *,
        penalty: str | WeightFunction = "scad",
        gamma: float | None = None,
        n_stages: int | str = 4,
        correlation: str = "pearson",
        covariance: str | None = None,
        n_samples: int | None = None,
        solver: str | SolverFunction = "fast",
        tol: float = 1e-6,
        assume_centered: bool = False,
        penalty_factor: ArrayLike | None = None,
        missing: str = "pairwise",
        min_eigenvalue: float | None = None,
        refit: bool = False,
        search: bool = False,
        remedies: bool = False,
        without: str | Sequence[str] = (),
        criterion: str = "ebic",
        ebic_gamma: float = EBIC_GAMMA,
        cv: Any = 5,
        n_resamples: int = 0,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        max_iter: int | None = None,
        max_seconds: float | None = None,
        max_oracle_size: float | None = None,
        constraints: ConstraintFunction | None = None,
        hidden_weight: ArrayLike | None = None,
        hidden: int | str | None = None,
        covariates: Any = None,
        goal: str = "graph",
        start: ArrayLike | None = None,
        exact: bool = False,
    ) -> None:
        parameters = dict(locals())
        for name in parameters.keys() - {"self"}:
            setattr(self, name, parameters[name])

    @property
    def store_precision(self) -> bool:
        """The base class asks; the sparse precision is the point, so it is always kept."""
        return True

    def fit(self, X: ArrayLike, y: None = None, groups: ArrayLike | None = None) -> Self:
        """Fit to X of shape (n, d); `y` is ignored. Cross-validation keeps `groups` together."""
        # A subclass may have other parameters, and fewer of these.
        options = {name: getattr(self, name, p.default) for name, p in _PARAMETERS.items()}
        alpha, covariance = options.pop("alpha"), options.pop("covariance")
        n_samples = options.pop("n_samples")
        if covariance is not None:
            checks.choice("covariance", covariance, ["precomputed"], ", or None")
        known = None
        if covariance is None and options["covariates"] is not None:
            X, known = _split(X, options["covariates"])
            options["covariates"] = known
        values = self._values(X := as_pandas(X), reset=True)
        check_memory(values.shape[1], 3, "The estimator", "Use gnc_cvx.fit, with sparse_precision.")
        table = X if isinstance(X, pd.DataFrame) else values  # its types say which are items
        if groups is not None and alpha is None and Options.of(options).cross_validates:
            options["cv"] = _grouped(options["cv"], values, groups)
        elif groups is not None:
            warn("groups was not used. It is for criterion='cv', with no alpha.", UserWarning)
        units, self.effects_ = np.ones(values.shape[1]), None
        if covariance is None:
            if n_samples is not None:
                raise InputError("n_samples goes with covariance='precomputed'; rows are counted.")
            self.result_, sample = fit_table(table, alpha, Options.of(options))
            if sample.data.study.differenced:
                warn("The model is of the steps between rows; give those to score and mahalanobis.")
            data = sample.data
            self.location_ = standardise(data.values, options["assume_centered"])[1]
            deviations = standardise(data.residuals.values, options["assume_centered"])[2]
            if known is not None and data.design is not None:
                B = coefficients(data.values, data.design)
                self.location_, self.effects_ = B[0], (data.encodings, B[1:])
            units = deviations if sample.kind.ranks else units
        else:
            self.result_ = fit_covariance(table, alpha, n_samples=n_samples, **options)
            units = np.ones(len(self.result_.names))
            self.location_ = np.zeros(len(units))
        self.precision_ = self.result_.precision / np.outer(units, units)
        self.covariance_ = self.result_.covariance * np.outer(units, units)
        self.alpha_ = self.result_.alpha
        self.n_iter_ = max(1, sum(stage.n_iter for stage in self.result_.stages))
        return self

    def score(self, X_test: ArrayLike, y: None = None) -> float:
        """The mean Gaussian log-likelihood of the rows, each on the variables that it has."""
        distances, normalisers = self._marginals(X_test)
        return float(-np.mean(distances + normalisers) / 2)

    def mahalanobis(self, X: ArrayLike) -> np.ndarray:
        """Each row's squared distance from `location_`, on the variables that it has."""
        return self._marginals(X)[0]

    def _marginals(self, X: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each row's squared distance, and log det of 2π times its variables' covariance."""
        P, centred = self.get_precision(), self._centre(X)
        missing = np.isnan(centred)
        centred[missing] = 0.0
        gradient = centred @ P
        distances = np.sum(gradient * centred, axis=1)
        normalisers = np.sum(~missing, axis=1) * np.log(2 * np.pi) - np.linalg.slogdet(P)[1]
        # Marginalising out the missing values takes the Schur complement of their block of P.
        for i in np.flatnonzero(missing.any(axis=1)):
            block, part = P[np.ix_(missing[i], missing[i])], gradient[i, missing[i]]
            distances[i] -= part @ np.linalg.solve(block, part)
            normalisers[i] += np.linalg.slogdet(block)[1]
        return np.maximum(distances, 0.0), normalisers

    def _centre(self, X: Any) -> np.ndarray:
        """The variables, less the means that their covariates give them."""
        covariates = getattr(self, "covariates", None)
        if covariates is None:
            return self._values(X, reset=False) - self.location_
        if getattr(self, "covariance", None) is not None:
            raise InputError("A matrix has no means, so rows cannot be adjusted for covariates.")
        if is_table(covariates) and not has_labels(X, covariates):
            raise InputError(
                "These rows cannot be found in the table of covariates. Give the covariates as "
                "columns of X, or give both as DataFrames whose index labels the rows."
            )
        variables, known = _split(X, covariates)
        centred = self._values(variables, reset=False) - self.location_
        if self.effects_ is None:
            return centred
        encodings, B = self.effects_
        return centred - design_matrix(encodings, known)[:, 1:] @ B

    def _values(self, X: Any, *, reset: bool) -> np.ndarray:
        """scikit-learn's checks would drop a mask, and refuse answers in words."""
        if np.ma.isMaskedArray(X := as_pandas(X)):
            X = checks.floats("X", X)
        elif isinstance(X, pd.DataFrame) and any(getattr(t, "ordered", False) for t in X.dtypes):
            correlation = getattr(self, "correlation", Options.correlation)
            X = pd.DataFrame(frame_values(X, correlation), columns=X.columns)
        return validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")

    def get_precision(self) -> np.ndarray:
        check_is_fitted(self)
        return self.precision_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(self, "missing", None) != "error"
        return tags


_PARAMETERS = dict(inspect.signature(GraphicalNonconvex).parameters)


def _split(X: Any, covariates: Any) -> tuple[Any, pd.DataFrame]:
    """An array stays one, since scikit-learn minds whether the features have names."""
    variables, known = split_covariates(X, covariates, some_rows=True)
    return variables if hasattr(as_pandas(X), "columns") else variables.to_numpy(), known


def _grouped(cv: Any, X: np.ndarray, groups: ArrayLike) -> Any:
    if cv is None or isinstance(cv, numbers.Integral):
        cv = GroupKFold(checks.count("cv", Options.cv if cv is None else cv, 2))
    return list(check_cv(cv).split(X, None, groups))
