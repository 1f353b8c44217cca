"""Variables in rows: which of the file's columns name them, describe them, or observe them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import InputError
from .cells import stem
from .columns import check_marks
from .grid import Grid, unique_names
from .layout import LABELS
from .rows import SUMMARY

_ANNOTATION = re.compile(
    r"chr|chrom|chromosome|strand|position|(.*[\W_]|gene|eff\w*)?len(gth)?|gc|m/?z|retention time"
    r"|wavelength|wavenumber|p\W?val(ue)?|padj|fdr",
    re.IGNORECASE,
)

# A sample could also be called one of these.
_PERHAPS = re.compile(r"start|end|stop|pos|width|rt|mass|mw|index", re.IGNORECASE)


def transposed(
    grid: Grid, columns: Sequence[str] | None, exclude: Sequence[str], notices: list[str]
) -> tuple[Grid, dict[str, str], Sequence[str] | None, Sequence[str]]:
    """The grid, the file's columns that are left out, and what remains of the two choices."""
    names = unique_names(grid.names or [], grid.values.shape[1], [])
    text = _text_columns(grid)
    reasons = _annotations(grid, text) | dict.fromkeys(text, "text")
    if grid.names and names[0] in exclude:
        reasons[0] = "excluded"
    elif 0 not in text and names[0] in (columns or ()):
        reasons.pop(0, None)
    label = next(
        (j for j in (0, *text) if j in reasons and 2 * len(set(grid.texts(j))) > len(grid.values)),
        min(text, default=0 if 0 in reasons else None),
    )
    variables = None if label is None else grid.texts(label)

    own = set(names if grid.names else ()) - set(variables or ())
    chosen = [
        names.index(name) for name in columns or () if name in own and names.index(name) != label
    ]
    reasons = {j: why for j, why in reasons.items() if j != label and not chosen}
    reasons |= {
        names.index(name): "excluded"
        for name in exclude
        if name in own and names.index(name) != label
    }
    kept = [j for j in chosen or range(len(names)) if j not in reasons and j != label]
    if not kept:
        raise InputError("No column of the file is left to be an observation.")
    check_marks(grid, [j for j in kept if j in grid.unsure])
    if label is not None and label not in text:
        notices.append(
            f"The numbers in column {names[label]!r} were taken as the variables' names; "
            "--columns can make it an observation."
        )
    part = grid.part(columns=np.array(kept))
    cells = part.cells.rename(columns={"row": "column", "column": "row"})
    turned = replace(
        part,
        names=variables,
        values=part.values.T,
        cells=cells,
        labels={},
        unsure={},
        across=[names[j] for j in kept],
    )
    rest = [name for name in columns or () if name not in own]
    left_out = {names[j]: why for j, why in sorted(reasons.items())}
    return turned, left_out, rest or None, [name for name in exclude if name not in own]


def _text_columns(grid: Grid) -> list[int]:
    """Those that are mostly words, unless those words are answers, which other columns share."""
    found = {}
    for j, _, texts, units in grid.by_column():
        words = [text for text, unit in zip(texts, units, strict=True) if unit is None]
        if len(words) > np.count_nonzero(~np.isnan(grid.values[:, j])) or j == 0 < len(words):
            found[j] = set(words)
    shared = Counter(word for words in found.values() for word in words)
    most = max(grid.values.shape[1] / 4, 2)
    return [j for j, words in found.items() if j == 0 or not any(shared[w] > most for w in words)]


def _annotations(grid: Grid, text: list[int]) -> dict[int, str]:
    """Observations resemble each other, in their names and in their sizes. These do not."""
    values, d = grid.values[:: max(len(grid.values) // 2000, 1)], grid.values.shape[1]
    numeric = [j for j in range(d) if j not in text]
    size = np.nan_to_num(np.abs(values), posinf=0).mean(axis=0)
    bulk = np.quantile(size[numeric[len(numeric) // 3 :]], 0.75) if numeric else 0
    names = grid.names or [""] * d
    stems = Counter(stem(names[j]) for j in numeric)
    family = 2 * max(stems.values(), default=0) > len(numeric) > 2
    reasons = {}
    for j in (j for j in numeric if grid.names and stems[stem(names[j])] == 1):
        leading = all(k in reasons or k in text for k in range(j))
        if SUMMARY.fullmatch(names[j]):
            reasons[j] = "a summary, not an observation"
        elif (
            _ANNOTATION.fullmatch(names[j])
            or LABELS.fullmatch(names[j])
            or (
                _PERHAPS.fullmatch(names[j])
                and leading
                and (j > 1 or not bulk / 2 < size[j] < 2 * bulk)
            )
        ):
            reasons[j] = "by its name it describes the variables; --columns overrides"
        elif (leading or j == d - 1) and size[j] > (5 if family else 20) * bulk > 0:
            reasons[j] = "its values are unlike the observations'; --columns overrides"
    first = grid.values[:, 0]
    if 0 not in text and len(first) > 2 and len(np.unique(first)) > 0.9 * len(first):
        whole = (first % 1 == 0).all()
        unlike = (
            (np.nan_to_num(values[:, 1:], posinf=0, neginf=0) % 1 != 0).mean() > 0.5
            if d > 1
            else False
        )
        ordered = len(first) > 7 and (np.diff(first) > 0).all()
        odd = grid.names and (
            names[0] in ("", "Unnamed: 0") or (family and stems[stem(names[0])] == 1)
        )
        if odd or (whole and (unlike or ordered or size[0] > 20 * bulk)):
            reasons[0] = "names"
    return reasons
