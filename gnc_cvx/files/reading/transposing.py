"""Variables in rows: which of the file's columns name them, describe them, or observe them.

The first column names the variables if it holds text, or distinct whole numbers that do not
resemble the other columns, such as gene IDs. Otherwise the first column of distinct texts does.
Excluding the first column also makes it the names.

Other text columns are left out. So is a column whose name says that it describes the variables,
such as Length or Chr. So is a column at either end whose name is unlike the others', if its values
are many times theirs or unrelated to theirs. `columns` brings such a column back. If it also names
columns that were not left out, then only the named columns are observations.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gnc_cvx.analysis.correlation.columns import standardise
from gnc_cvx.base.errors import InputError, listing
from gnc_cvx.core.linalg.matrices import Array

from .cells import stem
from .dialect import shell_flag
from .grid import UNNAMED, Grid, unique_names
from .layout import LABELS
from .rows import SUMMARY, is_statistic

_ANNOTATION = re.compile(
    r"chr|chrom|chromosome|strand|position|\w*[\W_]?length|(row )?(m/?z\w*|retention time)|rtm\w\w"
    r"|gc|wavenumber|p\W?val(ue)?|padj|fdr",
    re.IGNORECASE,
)

# A sample could also be called one of these.
_PERHAPS = re.compile(r"start|end|stop|pos|len|width|rt|mass|mw|index|order", re.IGNORECASE)

_MOST_ANSWERS = 30  # a table with no more distinct values than this may be a questionnaire

# The variance of the logarithms of the rows' means must be this large, and so many times that of
# the columns' means.
_LEAST_VARIANCE, _LEAST_RATIO = 1.0, 5.0


def transpose_grid(
    grid: Grid, columns: Sequence[str] | None, exclude: Sequence[str], notices: list[str]
) -> tuple[Grid, dict[str, str], Sequence[str] | None, Sequence[str]]:
    """The grid, the file's columns that are left out, and what remains of the two choices."""
    names, text = unique_names(grid, []), _text_columns(grid)
    reasons = _annotations(grid, text) | grid.declared() | dict.fromkeys(text, "text")
    is_id = reasons.get(0) in ("names", "row names") or LABELS.fullmatch(names[0])
    candidates = (0, *text) if is_id else (*text, 0)
    labels = (j for j in candidates if 2 * len(set(grid.texts(j))) > len(grid.values))
    own = {name: j for j, name in enumerate(names)} if grid.names else {}
    chosen, refused = ([own[n] for n in some or () if n in own] for some in (columns, exclude))
    # Naming only columns that would go brings them back; naming others keeps just those.
    restored = [j for j in chosen if j in reasons and j not in text]
    reasons = {j: why for j, why in reasons.items() if j not in restored}
    reasons |= {0: "excluded"} if 0 in refused else {}
    label = next(
        (j for j in labels if j in reasons), min(text, default=0 if 0 in reasons else None)
    )
    variables = None if label is None else grid.texts(label)
    for name in variables or ():  # a name that is both means the variable
        own.pop(name, None)
    chosen = [j for j in chosen if names[j] in own and j != label]
    reasons |= {j: "excluded" for j in refused if names[j] in own}
    kept = [j for j in (range(len(names)) if chosen == restored else chosen) if j not in reasons]
    if not kept:
        raise InputError("No column of the file is left to be an observation.")
    grid.check_marks(kept)

    across = [names[j] for j in kept]
    if label is None:
        notices.append("No column names the variables, so they are x0, x1 and so on.")
    elif label not in text:
        notices.append(
            f"The numbers in column {names[label]!r} were taken as the variables' names; "
            f"{shell_flag('columns', names[label])} makes it an observation."
        )
    if grid.names:
        ends = (
            listing(across) if len(kept) < 10 else f"{listing(across[:6])} … {listing(across[-3:])}"
        )
        notices.append(
            f"The observations are the columns {ends}. --exclude drops any that is none."
        )
    else:
        notices.append("No header was found, so every line is a variable; --header-line gives one.")
    part = grid.select(kept)
    cells = part.cells.rename(columns={"row": "column", "column": "row"})
    variables = variables or [""] * len(part.values)
    turned = Grid(variables, part.values.T, part.lines, cells, line=part.line, across=across)
    left_out = {names[j]: why for j, why in sorted(reasons.items()) if j != label}
    rest = [name for name in columns or () if name not in own]
    return turned, left_out, rest or None, [name for name in exclude if name not in own]


def sign_of_transposition(values: Array) -> str:
    """What suggests that the variables are in the rows; "" if nothing does."""
    n, d = values.shape
    if d < 4 or n < 50:
        return ""
    some = values[:: max(n // 500, 1), :: max(d // 20, 1)]
    if n >= max(10 * d, 100) and np.median(_agreement(some, [*range(some.shape[1])])) > 0.95:
        return f"the {d} columns are nearly copies of each other, as samples of the same genes are"
    if _rows_differ_in_size(values[:: max(n // 2000, 1), :: max(d // 200, 1)]):
        return "their means differ far more than the columns' do, as those of genes or taxa would"
    return ""


def _rows_differ_in_size(amounts: Array) -> bool:
    """Whether the logarithms of the rows' means vary widely, and far more than the columns'.

    The covariance between two halves of the columns measures that variance without the noise.
    """
    known = amounts[~np.isnan(amounts)]
    if known.min(initial=0) < 0 or len(np.unique(known)) <= _MOST_ANSWERS:
        return False
    floor = np.quantile(known[known > 0], 0.1) / amounts.shape[1]  # for the means that are 0
    table = pd.DataFrame(amounts) + floor
    odd, even = (table.iloc[:, k::2].mean(axis=1).map(np.log) for k in (0, 1))
    of_rows, of_columns = odd.cov(even, min_periods=2), np.nanvar(np.log(table.mean()))
    return bool(of_rows > max(_LEAST_VARIANCE, _LEAST_RATIO * of_columns))


def _text_columns(grid: Grid) -> list[int]:
    """Those that are mostly words, unless those words are answers, which other columns share."""
    found = {}
    for j, _, texts, units in grid.by_column():
        words = [text for text, unit in zip(texts, units, strict=True) if unit is None]
        if len(words) > np.count_nonzero(~np.isnan(grid.values[:, j])) or j == 0 < len(words):
            found[j] = set(words)
    shared = Counter(word for words in found.values() for word in words)
    most = max(grid.width / 4, 2)
    return [j for j, words in found.items() if j == 0 or not any(shared[w] > most for w in words)]


def _annotations(grid: Grid, text: list[int]) -> dict[int, str]:
    """Observations resemble each other, in their names and in their sizes. These do not."""
    values, d = grid.values[:: max(len(grid.values) // 2000, 1)], grid.width
    numeric = [j for j in range(d) if j not in text]
    size = np.nan_to_num(np.abs(values), posinf=0).mean(axis=0)
    bulk = np.quantile(size[numeric[len(numeric) // 3 :]], 0.75) if numeric else 0
    names = grid.header
    stems = Counter(stem(names[j]) for j in numeric)
    family = 2 * max(stems.values(), default=0) > len(numeric) > 2
    alone = [j for j in numeric if grid.names and stems[stem(names[j])] == 1]
    alike = _agreement(values, numeric)
    reasons, override = {}, "; naming it in --columns keeps it"
    known = {j for j in alone if _ANNOTATION.fullmatch(names[j]) or LABELS.fullmatch(names[j])}
    first_alike = min(set(numeric) - set(alone), default=0) if family else 0
    for j in alone:
        trailing = all(k in known or k in text for k in range(j + 1, d))
        leading = all(k in reasons or k in text for k in range(j))
        unlike = size[j] > (5 if family else 20) * bulk > 0 or alike[j] < 0.4
        may_describe = bool(_PERHAPS.fullmatch(names[j]))
        perhaps = leading and (j > 1 or unlike or not bulk / 2 < size[j] < 2 * bulk)
        if SUMMARY.fullmatch(names[j]) or (is_statistic(names[j]) and family and not leading):
            reasons[j] = "a summary, not an observation"
        elif any(j < k < first_alike for k in (*known, *text * may_describe)):
            reasons[j] = f"it stands among columns that describe the variables{override}"
        elif (j in known and (leading or trailing or family)) or (
            perhaps and _PERHAPS.fullmatch(names[j])
        ):
            reasons[j] = f"by its name it describes the variables{override}"
        elif (leading or j == d - 1) and unlike:
            reasons[j] = f"its values are unlike the observations'{override}"

    # A table seldom lacks names, so distinct whole numbers at its left are presumed to be IDs.
    first = grid.values[:, 0]
    if 0 not in text and d > 1 and len(np.unique(first)) > max(0.9 * len(first), 2):
        fractions = (np.nan_to_num(values[:, 1:], posinf=0, neginf=0) % 1 != 0).mean() > 0.5
        rising = len(first) > 7 and (np.diff(first) > 0).all()
        ordered = rising and (0 in alone or not np.diff(first, 2).any())
        named = 0 in alone and not text and not alike[0] > 0.7
        whole = (first % 1 == 0).all() and (named or fractions or size[0] > 20 * bulk)
        if whole or (ordered and not alike[0] > 0.7) or (grid.names and names[0] in UNNAMED):
            reasons[0] = "names"
    return reasons


def _agreement(values: Array, numeric: list[int]) -> Array:
    """Each column's rank correlation with the typical one; NaN unless most of them agree."""
    found = np.full(values.shape[1], np.nan)
    if len(values) >= 30 and len(numeric) > 3:
        ranks = pd.DataFrame(values[:, numeric]).rank(pct=True).fillna(0.5).to_numpy()
        Z = standardise(np.column_stack((ranks, np.median(ranks, axis=1))), False)[0]
        found[numeric] = Z[:, -1] @ Z[:, :-1] / len(Z)
    return found if np.median(found[numeric] if numeric else 0) > 0.8 else found * np.nan
