"""What needs dense d × d matrices, and how many."""

from __future__ import annotations

from gnc_cvx.analysis.correlation import CORRELATIONS, Data
from gnc_cvx.analysis.options import Options
from gnc_cvx.base.memory import check_memory
from gnc_cvx.core.fast.hidden import DENSE_MATRICES
from gnc_cvx.core.linalg import matrices

# The search reads each row of C several times, and a row that is not stored costs n·d each time.
# So it stores C up to this size, and up to this many variables for each row of the table.
SEARCH_STORES_TO, _WIDE = 5000, 8

# With fewer rows, chance makes too many correlations strong to list them.
_LEAST_ROWS = 20

_WITHOUT_DENSE = (
    "fit(X, alpha) needs none, on a complete table with Pearson, Spearman or normal scores. "
    "most_variable=2000 keeps the columns that vary most."
)


def dense_needs(options: Options) -> dict[str, int]:
    """The matrices that each cause holds at its peak. They do not peak together."""
    needs = {
        "goal='prediction'": 4 * (options.goal == "prediction"),
        "remedies=True": 2 * bool(options.remedies_wanted and not options.search),
        "min_eigenvalue": 7 * (options.min_eigenvalue is not None),
        "penalty_factor": 6 * (options.penalty_factor is not None),
        "start": 2 * (options.start is not None),
        "hidden_weight": DENSE_MATRICES * (options.hidden_weight is not None),
        "hidden": DENSE_MATRICES * bool(options.hidden),
        "This solver": 2 * (options.solver != "fast"),
    }
    return {cause: count for cause, count in needs.items() if count}


def dense_needs_of(data: Data, correlation: str, search: bool = False) -> dict[str, int]:
    kind, (n, d) = CORRELATIONS[correlation], data.values.shape
    needs = {} if kind.streams else {f"correlation={correlation!r}": kind.matrices}
    is_wide = d > max(SEARCH_STORES_TO, _WIDE * n) and n >= _LEAST_ROWS
    if search and (not is_wide or correlation == "spearman"):
        needs["The search"] = 2
    if data.study.weights is not None or data.study.units is not None or data.study.is_timed:
        needs["Allowing for the study's design"] = 6
    return needs | ({"A table with missing values": 2} if data.has_missing else {})


def check_dense_matrices(d: int, needs: dict[str, int]) -> None:
    if needs:
        cause = max(needs, key=needs.__getitem__)
        check_memory(d, needs[cause], cause, _WITHOUT_DENSE)


def can_stream(d: int, needs: dict[str, int]) -> bool:
    """Whether C is computed a tile at a time, and never stored."""
    return d > matrices.LARGE and not needs
