"""The options of a fit, as the user gave them. They are checked once, and never rewritten."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.base.option import number_or_word, option
from gnc_cvx.core.algorithm import CONVERGE
from gnc_cvx.core.models import MODELS
from gnc_cvx.core.penalties import WITH_L0, WeightFunction, check_gamma
from gnc_cvx.core.solvers import SolverOptions

from .correlation import CORRELATIONS
from .splits import Splits

REMEDIES = (
    "blank_codes",
    "wild_values",
    "near_constant",
    "dependent_columns",
    "dependent_rows",
    "blanks",
)
# These options name columns of X, or give values for its rows.
STUDY = ("subject", "cluster", "time", "sample_weight")
OF_ROWS = ("covariates", *STUDY)

TYPES = ("categorical", "ordinal", "continuous")  # these name columns
GOALS = ("graph", "prediction")
CRITERIA = ("ebic", "bic", "cv", "stars", "quick")
MISSING = ("pairwise", "drop", "error")
_CORRELATIONS = ChainMap[str, Any]({"auto": None}, CORRELATIONS)  # a view of the table, and "auto"

# `python -m validation ebic` compares this value with others.
EBIC_GAMMA = 0.6


@dataclass(frozen=True, eq=False)
class Options(SolverOptions):
    """`fit` describes the fields."""

    goal: str = option("graph", "a graph to read, or a matrix to predict with", choices=GOALS)
    penalty: str | WeightFunction = option("scad", "the weight function", choices=WITH_L0)
    gamma: float | None = option(None, "the penalty's shape", type=float)
    n_stages: int | str = option(
        4, "1 is the graphical lasso; or converge", "--stages", type=number_or_word, metavar="T"
    )
    start: Any = None
    exact: bool = option(False, "find the global minimum, or the best of all graphs, with a proof")
    correlation: str = option("pearson", "how C is estimated", choices=_CORRELATIONS)
    assume_centered: bool = option(False, "take the means to be zero")
    penalty_factor: Any = None
    covariates: Any = None
    subject: Any = None
    cluster: Any = None
    time: Any = None
    sample_weight: Any = None
    lags: int | None = option(
        None, "give the graph given so many rows before, and their effects", type=int, metavar="N"
    )
    categorical: Any = None
    ordinal: Any = None
    continuous: Any = None
    most_variable: int | None = option(
        None, "keep only the N columns with the largest variances", type=int, metavar="N"
    )
    missing: str = option("pairwise", "what to do with blanks", choices=MISSING)
    min_eigenvalue: float | None = option(
        None, "first make the matrix this definite", type=float, metavar="E"
    )
    refit: bool = option(False, "return the unpenalised fit on the graph found")
    search: bool = option(False, "add and drop edges while the criterion improves, then refit")
    hidden: int | str | None = option(
        None,
        "with the search: the number of hidden factors, or auto",
        type=number_or_word,
        metavar="K",
    )
    remedies: bool = option(False, "deal with the traps in the data, and not only name them")
    without: Sequence[str] = option(
        (),
        f"turn a remedy off: {', '.join(REMEDIES)}",
        choices=REMEDIES,
        action="append",
        metavar="REMEDY",
    )
    criterion: str = option("ebic", "how alpha is chosen", choices=CRITERIA)
    ebic_gamma: float = option(EBIC_GAMMA, "more gives fewer edges", type=float, metavar="G")
    cv: Any = option(5, "for cross-validation", type=int, metavar="FOLDS")
    n_resamples: int = option(0, "bootstrap the edges", "--resamples", type=int, metavar="N")
    random_state: int | None = option(0, "for folds and resamples", "--seed", type=int, metavar="N")
    n_jobs: int | None = option(None, "by default, every core", "--jobs", type=int, metavar="N")
    progress: bool | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.generic):
                object.__setattr__(self, name, value.item())
        super().__post_init__()
        object.__setattr__(self, "gamma", check_gamma(self.penalty, self.gamma, WITH_L0))
        checks.choice("goal", self.goal, GOALS)
        if not (isinstance(self.n_stages, str) and self.n_stages == CONVERGE):
            checks.count("n_stages, if it is not 'converge',", self.n_stages)
        checks.choice("correlation", self.correlation, _CORRELATIONS)
        checks.choice("missing", self.missing, MISSING)
        checks.choice("criterion", self.criterion, CRITERIA)
        checks.number("ebic_gamma", self.ebic_gamma, closed=True)
        checks.count("n_resamples", self.n_resamples, 0)
        for name in ("assume_centered", "refit", "search", "remedies", "exact"):
            checks.boolean(name, getattr(self, name))
        listed = isinstance(self.without, list | tuple | set | frozenset)
        without: Any = self.without if listed else (self.without,)
        for name in without:
            checks.choice("remedy", name, REMEDIES)
        object.__setattr__(self, "without", tuple(name for name in REMEDIES if name in without))
        if self.goal == "prediction":
            self._check_prediction()
        if self.criterion == "quick" and not self.searches:
            raise InputError("criterion='quick' only gives the search a start. Set search=True.")
        if self.search:
            self.model_type.require("search")
        if self.hidden is not None:
            self._check_hidden()
        if self.exact:
            self._check_exact()
        if self.penalty == "l0" and (self.search or not self.exact):
            raise InputError(
                "Algorithm 1 cannot add an edge under the penalty 'l0'. Use it with fit, an alpha "
                "and exact=True; or use learn with exact=True, which sets each edge's cost itself."
            )
        if self.start is not None and self.hidden_weight is not None:
            raise InputError("start has no low-rank part for hidden_weight. Leave out one of them.")
        self._check_study()
        if self.most_variable is not None:
            checks.count("most_variable", self.most_variable, 2)
            if self.constraints is not None:
                raise InputError(
                    "constraints cannot be used with most_variable, which renumbers the columns, "
                    "so that they would apply to other pairs. Select the columns yourself, and "
                    "write the constraints for that table."
                )
        if self.min_eigenvalue is not None:
            checks.number("min_eigenvalue", self.min_eigenvalue, 0, 1)
        if self.cv is None:
            object.__setattr__(self, "cv", Options.cv)
        elif isinstance(self.cv, Iterable) and not hasattr(self.cv, "split"):
            object.__setattr__(self, "cv", Splits(self.cv))
        elif isinstance(self.cv, str) or not (
            isinstance(self.cv, Splits) or hasattr(self.cv, "split")
        ):
            checks.count("cv", self.cv, 2)
        if isinstance(self.random_state, np.random.Generator | np.random.RandomState):
            object.__setattr__(self, "random_state", int.from_bytes(self.random_state.bytes(4)))
        if self.random_state is not None:
            checks.count("random_state", self.random_state, 0)
        checks.n_jobs(self.n_jobs)

    def _check_prediction(self) -> None:
        given = [n for n in ("refit", "n_resamples") if getattr(self, n)]
        given += [model.keyword for model in MODELS if getattr(self, model.keyword) is not None]
        given += [f"criterion={self.criterion!r}"] * (self.criterion in ("bic", "stars"))
        if given:
            raise InputError(
                f"goal='prediction' chooses its own stage by cross-validation, and takes no "
                f"{given[0]}. Leave out one of the two."
            )

    def _check_exact(self) -> None:
        conflicts = {
            "goal='prediction'": self.goal == "prediction",
            "a penalty function of your own": callable(self.penalty),
            "hidden factors": bool(self.hidden),
            "n_resamples": bool(self.n_resamples),
            "start": self.start is not None,
            "n_stages": self.n_stages != Options.n_stages and not self.search,
        } | {model.keyword: getattr(self, model.keyword) is not None for model in MODELS}
        if given := [name for name, is_given in conflicts.items() if is_given]:
            raise InputError(
                f"exact=True cannot be used with {given[0]}: it solves the paper's problem once, "
                "over all matrices. Leave out one of the two."
            )

    def _check_study(self) -> None:
        if self.lags is not None:
            object.__setattr__(self, "lags", checks.count("lags", self.lags, 0) or None)
        kind = CORRELATIONS.get(self.correlation)
        if self.sample_weight is not None and kind and not kind.weighs:
            able = listing(name for name, other in CORRELATIONS.items() if other.weighs)
            raise InputError(
                f"correlation={self.correlation!r} cannot use sample_weight. Choose one of {able}."
            )

    def _check_hidden(self) -> None:
        if not (isinstance(self.hidden, str) and self.hidden == "auto"):
            checks.count("hidden, if it is not 'auto',", self.hidden, 0)
        if self.hidden and not self.searches:
            raise InputError(
                "Hidden factors are found by the search, which is off. Set search=True, or leave "
                "out hidden."
            )
        if self.hidden and callable(self.solver):
            raise InputError("Your own solver cannot fit hidden factors. Leave out one of the two.")

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Options:
        valid = [field.name for field in fields(cls)]
        for name in keywords:
            checks.choice("option", name, valid)
        return cls(**keywords)

    @property
    def searches(self) -> bool:
        return self.search or self.goal == "prediction"

    @property
    def looks_for_causes(self) -> bool:
        """Whether a shared cause would spoil the answer, and the user has not thought of one."""
        return self.hidden is None and self.hidden_weight is None and self.goal == "graph"

    @property
    def cross_validates(self) -> bool:
        return self.criterion == "cv" or self.goal == "prediction"

    def require_graph(self, caller: str, remedy: str = "Leave out goal.") -> None:
        if self.goal != "graph":
            raise InputError(f"goal='prediction' cannot be used with {caller}. {remedy}")

    def refuse_exact(self, caller: str) -> None:
        if self.exact:
            raise InputError(f"exact=True cannot be used with {caller}. Use it in fit or learn.")

    @property
    def remedies_wanted(self) -> tuple[str, ...]:
        """A column that the others determine spoils a graph, but is easy to predict."""
        off = (*self.without, *["dependent_columns"] * (self.goal == "prediction"))
        return tuple(name for name in REMEDIES if self.remedies and name not in off)

    def record(self) -> dict[str, Any]:
        """What shaped the result, as plain values; a function or splitter goes by its name.

        The declarations are left empty, since only the table can give their columns' names.
        """

        def plain(value: Any) -> Any:
            if value is None or isinstance(value, str | int | float | tuple | np.ndarray):
                return value
            return f"<{getattr(value, '__name__', type(value).__name__)}>"

        names = (field.name for field in fields(self) if field.name not in ("n_jobs", "progress"))
        return {name: plain(getattr(self, name)) for name in names} | dict.fromkeys(STUDY + TYPES)
