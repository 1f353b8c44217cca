"""Algorithm 1 as a scikit-learn covariance estimator."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.covariance import EmpiricalCovariance
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing, warn
from gnc_cvx.base.frames import as_pandas
from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.penalties import WeightFunction
from gnc_cvx.core.solvers import ConstraintFunction, SolverFunction

from .correlation.columns import standardise
from .correlation.design import design_matrix
from .fitting import fit_covariance, fit_table
from .options import EBIC_GAMMA, OF_ROWS, TYPES, Options
from .preparation.declarations import checked_weights, group_codes
from .preparation.matching import are_values, has_labels, is_table, split_declared
from .preparation.table import frame_values
from .study import Study
from .study.regression import coefficients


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
        columns of X, or as rows of their table that have X's labels. The same holds for `subject`,
        with which they centre each subject's rows by their own mean.
    categories_ : dict
        For each ordered categorical that was counted from 0, its levels in order. `score` and
        `mahalanobis` number the values of a DataFrame by these, whatever its own categories are.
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

    # With metadata routing, `groups` is for the outer splitter alone, as it is without routing.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}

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
        subject: Any = None,
        cluster: Any = None,
        time: Any = None,
        sample_weight: Any = None,
        categorical: Any = None,
        ordinal: Any = None,
        continuous: Any = None,
        lags: int | None = None,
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
        is_array, variables = not hasattr(as_pandas(X), "columns"), None
        if covariance is None:
            variables, declared = _split(X, options)
            options |= {name: getattr(declared, name) for name in OF_ROWS + TYPES}
            X = variables.to_numpy() if is_array and variables is not X else variables
        values = self._values(X := as_pandas(X), reset=True)
        check_memory(values.shape[1], 3, "The estimator", "Use gnc_cvx.fit, with sparse_precision.")
        table = X if isinstance(X, pd.DataFrame) else values  # its types say which are items
        if variables is not None and any(options[name] for name in TYPES):
            table = variables  # the declarations name its columns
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
            data, centred = sample.data, options["assume_centered"]
            if len(data.names) < values.shape[1]:
                raise InputError(
                    "precision_ must have every column of X. Leave out those that do not vary "
                    "within subjects."
                )
            self.location_ = standardise(data.values, centred, data.study.weights)[1]
            deviations = standardise(data.residuals.values, centred, data.study.weights)[2]
            if data.encodings and data.design is not None and not options["lags"]:
                B = coefficients(data.values, data.design, data.study)
                self.effects_ = data.encodings, B[1:]
                self.location_ = B[0] if data.study.subjects is None else self.location_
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
        centred, weights = self._centre(X_test)
        return float(-np.average(sum(self._marginals(centred)), weights=weights) / 2)

    def mahalanobis(self, X: ArrayLike) -> np.ndarray:
        """Each row's squared distance from `location_`, on the variables that it has."""
        return self._marginals(self._centre(X)[0])[0]

    def _marginals(self, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's squared distance, and log det of 2π times its variables' covariance."""
        P = self.precision_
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

    def _centre(self, X: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """The variables, less the means that covariates and subjects give them; and weights."""
        check_is_fitted(self)
        if getattr(self, "lags", None):
            raise InputError(
                "With lags, precision_ is that of each row given the rows before it, so single "
                "rows cannot be scored. Leave out lags, or read the graphs in result_."
            )
        given = {name: getattr(self, name, None) for name in OF_ROWS + TYPES}
        if getattr(self, "covariance", None) is not None and given["covariates"] is not None:
            raise InputError("A matrix has no means, so rows cannot be adjusted for covariates.")
        for name in OF_ROWS:
            gives_values = is_table if name == "covariates" else are_values
            if not gives_values(given[name]) or has_labels(X, given[name]):
                continue
            if name in ("covariates", "subject"):
                raise InputError(
                    f"These rows cannot be found in the table of {name}. Give the {name} as "
                    "columns of X, or give both as DataFrames whose index labels the rows."
                )
            given[name] = None  # those values were for the rows of the fit alone
        variables, declared = _split(X, given | {"ordinal": None, "continuous": None})
        is_array = variables is not X and not hasattr(as_pandas(X), "columns")
        centred = self._values(variables.to_numpy() if is_array else variables, reset=False)
        centred = centred - self.location_
        if self.effects_ is not None:
            encodings, B = self.effects_
            centred -= design_matrix(encodings, declared.covariates)[:, 1:] @ B
        weights = None
        if declared.sample_weight is not None:
            weights = checked_weights(declared.sample_weight.fillna(0), np.arange(len(centred)))
        if declared.subject is not None:
            subjects = group_codes(declared.subject)
            centred -= Study(np.arange(len(centred)), weights, subjects).subject_means(centred)
        return centred, weights

    def _values(self, X: Any, *, reset: bool) -> np.ndarray:
        """scikit-learn's checks would drop a mask, and refuse answers in words."""
        X = as_pandas(X)
        if reset:
            correlation = getattr(self, "correlation", Options.correlation)
            ordinal = getattr(self, "ordinal", None)
            has_items = ordinal is not None and np.size(ordinal) > 0
            self.categories_ = _counted_levels(X, "auto" if has_items else correlation)
        levels = getattr(self, "categories_", {})
        if np.ma.isMaskedArray(X):
            X = checks.floats("X", X)
        elif isinstance(X, pd.DataFrame) and (levels or any(map(_is_ordered, X.dtypes))):
            X = _numbered(X, levels)
        return validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")

    def get_precision(self) -> np.ndarray:
        check_is_fitted(self)
        return self.precision_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = getattr(self, "missing", None) != "error"
        return tags


_PARAMETERS = dict(inspect.signature(GraphicalNonconvex).parameters)


def _is_ordered(dtype: Any) -> bool:
    return bool(getattr(dtype, "ordered", False))


def _counted_levels(X: Any, correlation: str) -> dict[Any, pd.Index]:
    """The levels of each ordered categorical that the fit numbers by their positions."""
    found = {}
    for name, dtype in X.dtypes.items() if isinstance(X, pd.DataFrame) else ():
        if _is_ordered(dtype):
            levels = pd.DataFrame({name: pd.Categorical(dtype.categories, dtype=dtype)})
            own = pd.to_numeric(dtype.categories.astype(str), errors="coerce")
            values = frame_values(levels, correlation)[:, 0]
            if np.array_equal(values, np.arange(len(values))) and not np.array_equal(values, own):
                found[name] = dtype.categories
    return found


def _numbered(X: pd.DataFrame, levels: dict[Any, pd.Index]) -> pd.DataFrame:
    """X as numbers. Its own categories play no part, since they may differ from the fit's."""
    plain = X.copy(deep=False)
    for j, (name, column) in enumerate(X.items()):
        if name in levels:
            codes = levels[name].astype(object).get_indexer(pd.Index(column, dtype=object))
            if len(unknown := column[(codes < 0) & column.notna().to_numpy()].unique()):
                raise InputError(
                    f"Column {name!r} has {listing(map(str, unknown))}, but its levels in the fit "
                    f"were {listing(map(str, levels[name]))}. Use those, or fit again with every "
                    "level among the column's categories."
                )
            plain.isetitem(j, np.where(codes < 0, np.nan, codes))
        elif _is_ordered(column.dtype):
            plain.isetitem(j, column.to_numpy(object))
    return pd.DataFrame(frame_values(plain, Options.correlation), columns=X.columns)


def _split(X: Any, options: dict[str, Any]) -> tuple[Any, Options]:
    """X may be a fold of the rows for which the options gave values."""
    declared = Options(**{name: options[name] for name in OF_ROWS + TYPES})
    return split_declared(X, declared, some_rows=True)


def _grouped(cv: Any, X: np.ndarray, groups: ArrayLike) -> Any:
    if cv is None or isinstance(cv, numbers.Integral):
        cv = GroupKFold(checks.count("cv", Options.cv if cv is None else cv, 2))
    return list(check_cv(cv).split(X, None, groups))
