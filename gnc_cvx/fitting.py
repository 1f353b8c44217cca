"""The public ways to fit: check the input, then run Algorithm 1 at one alpha or along a path."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base import checks
from .base.deadline import NEVER, Deadline
from .base.errors import InputError, warn
from .base.parallel import using
from .base.progress import progress_bar
from .correlation import Data
from .linalg.matrices import Indices
from .options import EBIC_GAMMA, Options
from .penalties import WeightFunction
from .preparation.items import lost_in_noise
from .preparation.steps import Prepared, for_tests, from_covariance, from_data
from .result.fit import Fit
from .search import climb_from, search_graph
from .selection import Path, bootstrap, estimate_at, quick_start, walk_path
from .solvers import ConstraintFunction, SolverFunction, warn_if_uncertified

_NO_CHOICE = (
    "The criteria for alpha count edges, and know nothing of constraints. Use fit(X, alpha, ...); "
    "fit(X).alpha is a fair guess."
)


def fit(
    X: ArrayLike,
    alpha: float | None = None,
    *,
    penalty: str | WeightFunction = "scad",
    gamma: float | None = None,
    n_stages: int = 4,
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
) -> Fit:
    """Learn which columns of X depend directly on which.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
        NaN marks a missing value.
    alpha : float, optional
        The paper's λ, on the correlation scale. If None, `criterion` chooses it.
    penalty : {"scad", "mcp", "capped_l1", "l1", "log", "arctan"} or function
        A function is w(t) or w(t, alpha): nonincreasing, within [0, 1], with w(0) = 1.
    gamma : float, optional
        The penalty's shape: by default 2.1 for SCAD, 3 for MCP, 2 for capped ℓ1, otherwise 1.
    n_stages : int
        The paper's T; 1 is the graphical lasso.
    correlation : {"pearson", "kendall", "kendall_a", "spearman", "normal_scores", "polychoric",
                   "auto"}
        "polychoric" is for ordinal items, alone or among measurements. "auto" chooses between
        that and "pearson" by the columns.
    solver, tol, max_iter, max_seconds, max_oracle_size
        As in `solve_stage`. `max_iter` is for each stage, `max_seconds` for each run of
        Algorithm 1.
    constraints : function, optional
        As in `solve_stage`, for every stage and the refit. They are on Ψ, the inverse of the
        correlation matrix, and they need `alpha` and `solver="cvxpy"`.
    assume_centered : bool
        Take the means to be zero, as the paper does. Rank correlations ignore it.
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

    Examples
    --------
    >>> from gnc_cvx import simulate
    >>> X = simulate.graph("band", 4).sample(500, random_state=0)
    >>> sorted(zip(fit(X).edges.source, fit(X).edges.target))
    [('x0', 'x1'), ('x1', 'x2'), ('x2', 'x3')]
    """
    keywords = {name: value for name, value in locals().items() if name not in ("X", "alpha")}
    return fit_table(X, alpha, Options(**keywords))[0]


def learn(X: ArrayLike, *, n_samples: int | None = None, **options: Any) -> Fit:
    """The best graph that we know how to give, with the certified unpenalised fit on it.

    This is `fit` with `search=True`, `criterion="quick"`, `remedies=True` and
    `correlation="auto"`. Those choices, and so the graph, may improve from release to release;
    `fit` keeps its results.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
        NaN marks a missing value. With `n_samples`, a covariance or correlation matrix.
    n_samples : int, optional
        The rows behind that matrix.
    **options
        Those of `fit`, such as `without`, `penalty_factor`, `n_resamples` and `max_seconds`.

    Examples
    --------
    >>> from gnc_cvx import simulate
    >>> X = simulate.graph("band", 4).sample(500, random_state=0)
    >>> sorted(zip(learn(X).edges.source, learn(X).edges.target))
    [('x0', 'x1'), ('x1', 'x2'), ('x2', 'x3')]
    """
    options = learning(options)
    alpha = options.pop("alpha", None)
    if n_samples is not None:
        return fit_covariance(X, alpha, n_samples=n_samples, **options)
    if looks_like_covariance(X):
        raise InputError(
            "The table is square and symmetric, like a covariance or correlation matrix. To "
            "read it as one, give n_samples, the number of rows behind it."
        )
    return fit_table(X, alpha, Options.of(options))[0]


def learning(options: Mapping[str, Any]) -> dict[str, Any]:
    """`learn`'s preset, under these options. With the search off, alpha has to be tuned."""
    graph = {"criterion": "quick"} if options.get("search", True) else {"refit": True}
    return {"search": True, "remedies": True, "correlation": "auto", **graph, **options}


def fit_table(X: ArrayLike, alpha: float | None, options: Options) -> tuple[Fit, Data]:
    """The fit, and the table as it was used."""
    alpha, deadline = _checked_alpha(alpha), _deadline(options)
    _check_cv(options, alpha)
    with using(options.n_jobs):
        problem = from_data(X, alpha, options, deadline)
        assert problem.data is not None
        result, data = _fit(problem, alpha, deadline), problem.data
    if problem.options.correlation != "polychoric" or not (
        lost := lost_in_noise(data, result.final.psi)
    ):
        return result, data
    note = f"The polychoric correlations of {lost} are too close to singular for their noise"
    if options.correlation == "auto" and options.search:
        result, data = fit_table(X, alpha, replace(options, correlation="pearson").by(deadline))
        result = replace(result, settings=result.settings | {"max_seconds": options.max_seconds})
        note += ", so Pearson correlations were used. Coarse items can then add weak false edges."
    else:
        note += ", so their edges may be far too strong. Set correlation='pearson', or add rows."
    warn(note)
    moments = replace(result.moments, notes=(*result.moments.notes, note))
    return replace(result, moments=moments), data


def fit_covariance(
    S: ArrayLike, alpha: float | None = None, *, n_samples: int | None = None, **options: Any
) -> Fit:
    """`fit` for a covariance or correlation matrix S of shape (d, d), which may be indefinite.

    Choosing alpha needs `n_samples`. The options are those of `fit` that need no rows.

    >>> fit_covariance([[4, 1], [1, 1]], 0.1).edges.round(3)
      source target  partial_correlation
    0     x0     x1                  0.5
    """
    alpha, checked = _checked_alpha(alpha), Options.of(options)
    deadline = _deadline(checked)
    _check_cv(checked, alpha)
    with using(checked.n_jobs):
        return _fit(from_covariance(S, n_samples, checked), alpha, deadline)


def fit_path(X: ArrayLike, alphas: ArrayLike | None = None, **options: Any) -> Path:
    """Fit and score a grid of alphas. The options are those of `fit`.

    By default the grid falls from the smallest alpha with an empty graph until the score has
    clearly turned. Every one of the `alphas` that you give is fitted, largest first.

    >>> from gnc_cvx import simulate
    >>> X = simulate.graph("band", 4).sample(500, random_state=0)
    >>> fit_path(X, [0.9, 0.2]).table.n_edges.tolist()
    [0, 3]
    """
    checked = Options.of(options)
    if checked.n_resamples:
        raise InputError("n_resamples is for one alpha. Use fit(X, alpha, n_resamples=...).")
    if checked.constraints is not None:
        raise InputError(_NO_CHOICE)
    if checked.search:
        raise InputError("The search starts from one alpha. Use fit(X, search=True).")
    grid = None
    if alphas is not None:
        given = checks.floats("alphas", alphas)
        if given.ndim != 1 or not given.size:
            raise InputError("alphas must be a list of one or more numbers.")
        grid = [checks.number("Each of alphas", alpha, closed=True) for alpha in given.tolist()]
    with using(checked.n_jobs):
        problem = from_data(X, min(grid) if grid else None, checked, NEVER)
        path, tests = (
            walk_path(problem.data, problem.moments, grid, problem.options),
            for_tests(problem),
        )
    fits = (fit and replace(fit, **tests) for fit in path.fits)
    return replace(path, fits=tuple(fits))


def looks_like_covariance(X: ArrayLike) -> bool:
    try:
        matrix = checks.symmetric("X", X)
    except InputError:
        return False
    return len(matrix) > 1 and bool(matrix.diagonal().min() > 0)


def _checked_alpha(alpha: float | None) -> float | None:
    return None if alpha is None else checks.number("alpha", alpha, closed=True)


def _fit(problem: Prepared, alpha: float | None, deadline: Deadline) -> Fit:
    data, moments, options, _ = problem
    result = _stages(problem, alpha, deadline)
    if options.search:
        result = search_graph(result, options, deadline)
    result = replace(result, settings=options.record(), moments=replace(moments, pair_rows=None))
    warn_if_uncertified(result.all_stages, options.tol)
    if data is not None and options.n_resamples:
        result = replace(result, stability=bootstrap(data, result, options))
    return replace(result, **for_tests(problem))


def chosen_graph(problem: Prepared, alpha: float | None) -> Indices:
    """The edges of Algorithm 1, of shape (2, k); with the search, those of its first climb."""
    result, options = _stages(problem, alpha, NEVER), problem.options
    if options.search:
        return climb_from(result, problem.moments, options)
    return np.array((result.final.psi.rows, result.final.psi.cols))


def _stages(problem: Prepared, alpha: float | None, deadline: Deadline) -> Fit:
    """The search runs once, from the chosen graph, and not at each point of a path."""
    if alpha is None:
        return _choose(problem, deadline.share(0.3))
    with progress_bar(problem.options.progress, "Solving the stages"):
        return estimate_at(problem.moments, alpha, _without_search(problem.options).by(deadline))


def _without_search(options: Options) -> Options:
    if not options.search:
        return options
    criterion = Options.criterion if options.criterion == "quick" else options.criterion
    return replace(options, search=False, refit=False, criterion=criterion)


def _deadline(options: Options) -> Deadline:
    """Without the search, `max_seconds` is for each run of Algorithm 1 instead."""
    return Deadline.after(options.max_seconds if options.search else None)


def _choose(problem: Prepared, deadline: Deadline) -> Fit:
    data, moments, options, repeats = problem
    if options.constraints is not None:
        raise InputError(_NO_CHOICE)
    if repeats and options.penalty_factor is None and options.min_eigenvalue is None:
        raise InputError(
            f"{repeats.problem} Their likelihood is unbounded, so alpha cannot be chosen. "
            f"{repeats.advice} Or set min_eigenvalue=0.01, or use learn."
        )
    quick, options = options.criterion == "quick", _without_search(options)
    if quick:
        return quick_start(moments, options, deadline)
    path = walk_path(data, moments, None, options, deadline)
    if (best := path.best) is None:
        estimate_at(moments, float(np.max(path.alphas)), options)  # raises if it has no solution
        raise InputError(
            f"{path.selection.explanation} Loosen tol, max_iter or max_seconds, set "
            "min_eigenvalue=0.01, or give alpha."
        )
    return best


def _check_cv(options: Options, alpha: float | None) -> None:
    if options.cv != Options.cv and (alpha is not None or options.criterion != "cv"):
        warn(
            "cv was not used. To cross-validate, set criterion='cv' and give no alpha.", UserWarning
        )
