"""The public ways to fit: their arguments, and their manual."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError
from gnc_cvx.core.penalties import WeightFunction
from gnc_cvx.core.solvers import ConstraintFunction, SolverFunction

from .between import with_between
from .options import EBIC_GAMMA, Options
from .pipeline import run, run_path
from .preparation import Sample, check_covariance, check_table, looks_like_covariance
from .result.fit import Fit
from .selection import Path
from .unused import warn_of_unused


def fit(
    X: ArrayLike,
    alpha: float | None = None,
    *,
    penalty: str | WeightFunction = "scad",
    gamma: float | None = None,
    n_stages: int | str = 4,
    correlation: str = "pearson",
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
    most_variable: int | None = None,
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
) -> Fit:
    """Learn which columns of X depend directly on which.

    Parameters
    ----------
    X : array or data frame of shape (n, d)
        From pandas, polars, pyarrow or any other library that narwhals knows. NaN and null mark a
        missing value.
    alpha : float, optional
        The paper's λ, on the correlation scale. If None, `criterion` chooses it.
    penalty : {"scad", "mcp", "capped_l1", "l1", "log", "arctan"} or function
        A function is w(t) or w(t, alpha): nonincreasing, within [0, 1], with w(0) = 1. A
        parameter named alpha, lam or `lambda_` gets the fit's alpha even if it has a default. With
        `exact`, it may also be "l0", which charges alpha for each nonzero entry.
    gamma : float, optional
        The penalty's shape: by default 2.1 for SCAD, 3 for MCP, 2 for capped ℓ1, otherwise 1.
    n_stages : int or "converge"
        The paper's T; 1 is the graphical lasso. "converge" goes on until the answer is a
        stationary point of the paper's nonconvex problem (1.1).
    start : symmetric array or DataFrame of shape (d, d), optional
        A matrix Ψ on the correlation scale, such as a fit's `inverse_correlation`. The first stage
        takes its weights from the sizes of these entries, and is then not the lasso. It needs
        `alpha`.
    exact : bool
        Return the global minimum of (1.1), as `global_minimum` finds and proves it. With the
        search, return the best of all graphs under its criterion. It is for about a dozen
        variables, and stops with a gap after `max_seconds`, by default 60.
    correlation : str
        "pearson"; by ranks, "kendall", "kendall_a", "spearman" or "normal_scores"; or "polychoric"
        for ordinal items, alone or among measurements. "auto" chooses between that and "pearson"
        by the columns; with the search, it takes "normal_scores" for columns that are far from
        Gaussian.
    solver, tol, max_iter, max_seconds, max_oracle_size
        As in `solve_stage`. `max_iter` is for each stage, `max_seconds` for each run of
        Algorithm 1.
    constraints : function, optional
        As in `solve_stage`, for every stage and the refit. They are on Ψ, the inverse of the
        correlation matrix, and they need `alpha` and `solver="cvxpy"`. Ψ is numbered as
        `Fit.names` is, without covariates and other declared columns. `most_variable` is refused.
    hidden_weight : float or array, optional
        As in `solve_stage`; it needs `alpha`. The later stages reweight both parts.
    assume_centered : bool
        Take the means to be zero, as the paper does. It is for Pearson's correlations.
    covariates : list of columns of X, or a table with X's rows, optional
        Known causes, such as age or a batch. They are not variables, and every result is that
        given them. Numbers and dates enter as they are, and categories and text as indicators. Two
        DataFrames are matched by their index.
    subject : column of X, or a value for each row, optional
        Who each row belongs to, in repeated measures. Each subject's mean is removed, so the graph
        is the one within subjects, and the uncertainty is estimated from subject to subject.
    cluster : column of X, or a value for each row, optional
        Groups of dependent rows, such as schools. The graph is that of all the rows, and the
        uncertainty is estimated from cluster to cluster. It needs ten clusters.
    time : column or list of columns of X, or values for each row, optional
        The order of the rows, such as "beep" or ["day", "beep"]. Without clusters or ten subjects,
        the rows are then taken as a time series.
    sample_weight : column of X, or a number for each row, optional
        Survey weights, of which only the ratios matter. Kendall's tau cannot use them.
    lags : int, optional
        Adjust each row for so many rows before it. The graph is then that given those rows, and
        `Fit.temporal` has their directed effects. Without `time`, the rows must be in order.
    categorical, ordinal, continuous : list of columns, optional
        Their types, which overrule every guess. A categorical column is adjusted for, as a
        covariate. Ordinal ones get polychoric correlations, unless `correlation` is by ranks.
    most_variable : int, optional
        Keep only so many columns, those with the largest variances.
    penalty_factor : symmetric array or DataFrame of shape (d, d), optional
        Multiplies the weights: 0 is a known edge, infinity a forbidden one.
    missing : {"pairwise", "drop", "error"}
    min_eigenvalue : float, optional
        First move C to a nearby correlation matrix with no smaller eigenvalue.
    refit : bool
        Return the unpenalised fit on the graph that was found.
    search : bool
        Go beyond the paper: from that graph, add and drop edges while a criterion improves, and
        return the unpenalised fit on the result. `max_seconds` then covers the whole fit.
    hidden : int or "auto", optional
        With the search, fit so many hidden factors, and find the graph given them. By default
        none is fitted, and a warning says if one is needed; 0 leaves that check out.
    goal : {"graph", "prediction"}
        "prediction" returns the one stage, between the lasso and the search's unpenalised fit and
        perhaps with hidden factors, that does best on the held-out rows of `cv`. It takes no
        `alpha`, and its edges are not a graph to interpret. `hidden=0` leaves the factors out.
    remedies : bool
        Deal with the traps in the data, such as totals, wild values and dependent rows. They
        are named in any case.
    without : str, or list of them
        Remedies to turn off: "blank_codes", "wild_values", "near_constant",
        "dependent_columns", "dependent_rows" or "blanks".
    criterion : {"ebic", "bic", "cv", "stars", "quick"}
        "quick" takes one alpha by a rule, as a start for the search.
    ebic_gamma : float
        Larger values choose fewer edges.
    cv : int or scikit-learn splitter
    n_resamples : int
        Bootstrap resamples for the `stability`, `lower` and `upper` columns of `edges`.
    random_state : int, NumPy generator or None
        Seeds the folds and resamples.
    n_jobs : int, optional
        Workers, on which the result does not depend. By default every core is used, within the
        limits that joblib and threadpoolctl set.
    progress : bool, optional
        Show a progress bar. By default, on a terminal.

    Raises
    ------
    InputError, NoSolutionError

    Warns
    -----
    UserWarning
        If an option was given that this call has no use for.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> X = gnc.simulate.graph("band", 4).sample(500, random_state=0)
    >>> edges = gnc.fit(X).edges
    >>> sorted(zip(edges.source, edges.target))
    [('x0', 'x1'), ('x1', 'x2'), ('x2', 'x3')]
    """
    keywords = {name: value for name, value in locals().items() if name not in ("X", "alpha")}
    return fit_table(X, alpha, Options(**keywords))[0]


def learn(X: ArrayLike, *, n_samples: int | None = None, **options: Any) -> Fit:
    """The best graph that we know how to give, with the certified unpenalised fit on it.

    This is `fit` with `search=True`, `criterion="quick"`, `remedies=True` and
    `correlation="auto"`. Those choices, and so the graph, may improve from release to release;
    `fit` keeps its results. With `goal="prediction"` it gives the best matrix instead, from
    Pearson's correlations.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
        NaN marks a missing value. With `n_samples`, a covariance or correlation matrix.
    n_samples : int, optional
        The rows behind that matrix.
    **options
        Those of `fit`, such as `subject`, `cluster`, `time`, `covariates`, `hidden`, `goal`,
        `without`, `penalty_factor`, `exact`, `n_resamples` and `max_seconds`.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> X = gnc.simulate.graph("band", 4).sample(500, random_state=0)
    >>> edges = gnc.learn(X).edges
    >>> sorted(zip(edges.source, edges.target))
    [('x0', 'x1'), ('x1', 'x2'), ('x2', 'x3')]
    """
    options = learn_options(options)
    alpha = options.pop("alpha", None)
    if n_samples is not None:
        return fit_covariance(X, alpha, n_samples=n_samples, **options)
    refuse_a_matrix(X)
    return fit_table(X, alpha, Options.of(options))[0]


def refuse_a_matrix(X: Any) -> None:
    if looks_like_covariance(X):
        raise InputError(
            "The table is square and symmetric, like a covariance or correlation matrix. To "
            "read it as one, give n_samples, the number of rows behind it."
        )


def learn_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """`learn`'s preset, under these options. With the search off, alpha has to be tuned."""
    graph = {"criterion": "quick"} if options.get("search", True) else {"refit": True}
    preset = {"correlation": "auto", **graph} if options.get("goal") != "prediction" else {}
    return {"search": True, "remedies": True, **preset, **options}


def fit_covariance(
    S: ArrayLike, alpha: float | None = None, *, n_samples: int | None = None, **options: Any
) -> Fit:
    """`fit` for a covariance or correlation matrix S of shape (d, d), which may be indefinite.

    Choosing alpha needs `n_samples`. The options are those of `fit` that need no rows.

    >>> import gnc_cvx as gnc
    >>> gnc.fit_covariance([[4, 1], [1, 1]], 0.1).edges.round(3)
      source target  partial_correlation
    0     x0     x1                  0.5
    """
    checked = Options.of(options)
    checked.require_graph("a covariance matrix, which has no rows to hold out", "Give the table.")
    alpha = _check_alpha(alpha, checked)
    result = run(check_covariance(S, n_samples, checked), alpha, checked)[0]
    warn_of_unused(checked, alpha, result.moments)
    return result


def fit_path(X: ArrayLike, alphas: ArrayLike | None = None, **options: Any) -> Path:
    """Fit and score a grid of alphas. The options are those of `fit`.

    By default the grid falls from the smallest alpha with an empty graph until the score has
    clearly turned. Every one of the `alphas` that you give is fitted, largest first.

    >>> import gnc_cvx as gnc
    >>> X = gnc.simulate.graph("band", 4).sample(500, random_state=0)
    >>> gnc.fit_path(X, [0.9, 0.2]).table.n_edges.tolist()
    [0, 3]
    """
    checked = Options.of(options)
    checked.require_graph("a path", "Use learn.")
    checked.refuse_exact("a path")
    if checked.start is not None:
        raise InputError("start is for one alpha. Use fit(X, alpha, start=...).")
    if checked.n_resamples:
        raise InputError("n_resamples is for one alpha. Use fit(X, alpha, n_resamples=...).")
    checked.model_type.require("choice of alpha")
    if checked.search:
        raise InputError("The search starts from one alpha. Use fit(X, search=True).")
    grid = None
    if alphas is not None:
        given = checks.floats("alphas", alphas)
        if given.ndim != 1 or not given.size:
            raise InputError("alphas must be a list of one or more numbers.")
        grid = [checks.number("Each of alphas", alpha, closed=True) for alpha in given.tolist()]
    path, moments = run_path(check_table(X, checked), grid, checked)
    warn_of_unused(checked, None, moments)
    return path


def fit_table(
    X: ArrayLike,
    alpha: float | None,
    options: Options,
    correlation: str | None = None,
    unused: pd.DataFrame | None = None,
) -> tuple[Fit, Sample]:
    """`fit`, with the table as it was used. `unused` has the columns of X's file that X lacks."""
    result, sample = fit_part(X, alpha, options, correlation, unused)
    warn_of_unused(options, alpha, result.moments)
    return result, sample


def fit_part(
    X: ArrayLike,
    alpha: float | None,
    options: Options,
    correlation: str | None = None,
    unused: pd.DataFrame | None = None,
) -> tuple[Fit, Sample]:
    """`fit_table` for one of a call's several tables. The caller warns of unused options."""
    alpha = _check_alpha(alpha, options)
    result, sample = run(check_table(X, options, unused), alpha, options, correlation)
    assert sample is not None
    if options.subject is not None and options.goal == "graph":
        result = with_between(result, sample, alpha, options)
    return result, sample


def _check_alpha(alpha: float | None, options: Options) -> float | None:
    alpha = None if alpha is None else checks.number("alpha", alpha, closed=True)
    if alpha is not None:
        options.require_graph("alpha, which it chooses", "Leave out alpha.")
    elif options.start is not None:
        raise InputError("start is for one alpha. Give alpha too.")
    elif options.penalty == "l0":
        raise InputError(
            "The penalty 'l0' needs alpha. For n rows, log(n) / (2n) gives the least BIC, and 1/n "
            "the least AIC."
        )
    return alpha
