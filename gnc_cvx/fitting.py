"""The public ways to fit: check the input, then run Algorithm 1 at one alpha or along a path."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base import checks
from .base.deadline import Deadline
from .base.errors import InputError, warn
from .base.memory import check_memory
from .base.progress import progress_bar
from .correlation import Data, Moments, checked_data, moments_of_covariance, moments_of_data
from .options import EBIC_GAMMA, Options
from .penalties import WeightFunction
from .result.estimate import Estimate
from .result.fit import Fit, estimate_of
from .selection import Path, bootstrap, estimate_at, quick_start, searched, walk_path
from .solvers import PEAK_MATRICES, SolverFunction, warn_if_uncertified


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
    correlation : {"pearson", "kendall", "kendall_a", "spearman", "normal_scores"}
    solver, tol, max_iter, max_seconds, max_oracle_size
        As in `solve_stage`. `max_iter` is for each stage, `max_seconds` for each run of
        Algorithm 1.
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
        joblib workers for folds and resamples; the result does not depend on it.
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
    alpha = _checked_alpha(alpha)
    deadline = _deadline(options := Options(**keywords))
    data, moments, options = _from_data(X, options)
    return _fit(data, moments, alpha, options, deadline)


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
    for name in ("correlation", "missing", "n_resamples"):
        if getattr(checked, name) != getattr(Options, name):
            raise InputError(f"{name} needs the rows of the data. Leave it out, or use fit(X).")
    _refuse_if_too_large(min(checks.floats("S", S).shape, default=0), checked)
    moments, checked = _prepare(moments_of_covariance(S, n_samples), checked)
    return _fit(None, moments, alpha, checked, _deadline(checked))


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
    if checked.search:
        raise InputError("The search starts from one alpha. Use fit(X, search=True).")
    grid = None
    if alphas is not None:
        given = checks.floats("alphas", alphas)
        if given.ndim != 1 or not given.size:
            raise InputError("alphas must be a list of one or more numbers.")
        grid = [checks.number("Each of alphas", alpha, closed=True) for alpha in given.tolist()]
    data, moments, checked = _from_data(X, checked)
    return walk_path(data, moments, grid, checked)


def _checked_alpha(alpha: float | None) -> float | None:
    return None if alpha is None else checks.number("alpha", alpha, closed=True)


def _refuse_if_too_large(d: int, options: Options) -> None:
    options.backend(d)
    check_memory(d, PEAK_MATRICES)


def _from_data(X: ArrayLike, options: Options) -> tuple[Data, Moments, Options]:
    data = checked_data(X, options.missing)
    _refuse_if_too_large(len(data.names), options)
    moments = moments_of_data(data, options.correlation, options.assume_centered)
    return data, *_prepare(moments, options)


def _prepare(moments: Moments, options: Options) -> tuple[Moments, Options]:
    options = options.for_variables(moments.names)
    if repeats := moments.repeats():
        note = f"{_name_repeats(repeats)}. Drop one of each pair."
        moments = replace(moments, notes=(*moments.notes, note))
    for note in moments.notes:
        warn(note)
    return moments.repaired(options.min_eigenvalue), options


def _name_repeats(repeats: list[tuple[str, str]]) -> str:
    pairs = "; ".join(f"{a!r} and {b!r}" for a, b in repeats[:10])
    more = f"; and {len(repeats) - 10} more pairs" if len(repeats) > 10 else ""
    return f"Repeated columns, with a correlation of ±1: {pairs}{more}"


def _fit(
    data: Data | None, moments: Moments, alpha: float | None, options: Options, deadline: Deadline
) -> Fit:
    # The search runs once, from the chosen graph, and not at each point of a path.
    stages = _without_search(options)
    if alpha is None:
        result = _choose(data, moments, options, deadline.share(0.3))
    else:
        with progress_bar(options.progress, "Solving the stages"):
            result = estimate_at(moments, alpha, stages.by(deadline))
    if options.search:
        result = searched(result, options, deadline)
    result = replace(result, options=options.record(), moments=replace(moments, pair_rows=None))
    warn_if_uncertified(result.all_stages, options.tol)
    if data is not None and options.n_resamples:
        result = replace(result, stability=bootstrap(data, result, options))
    return Fit(result)


def _without_search(options: Options) -> Options:
    if not options.search:
        return options
    criterion = Options.criterion if options.criterion == "quick" else options.criterion
    return replace(options, search=False, refit=False, criterion=criterion)


def _deadline(options: Options) -> Deadline:
    """Without the search, `max_seconds` is for each run of Algorithm 1 instead."""
    return Deadline.after(options.max_seconds if options.search else None)


def _choose(data: Data | None, moments: Moments, options: Options, deadline: Deadline) -> Estimate:
    if options.penalty_factor is None and (repeats := moments.repeats()):
        raise InputError(
            f"{_name_repeats(repeats)}. Their likelihood is unbounded, so alpha cannot be chosen. "
            "Drop one of each pair, or set min_eigenvalue=0.01."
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
    return estimate_of(best)
