"""What `compare` returns."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

import pandas as pd

from gnc_cvx.analysis.result.display import EDGES_SHOWN, as_text
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base.errors import counted, listing
from gnc_cvx.base.notes import Remark, Spell, in_words, keyword
from gnc_cvx.base.terminal import encodable


class GlobalStrength(NamedTuple):
    """For each group, the sum of the sizes of its fit's edges; and the test that they are equal."""

    values: tuple[float, ...]
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class GroupDifference:
    """How the groups' networks differ.

    Attributes
    ----------
    p_value : float
        Of the permutation test of "the same network in every group".
    edges : DataFrame
        A row for each pair of variables, the surest first, with the columns of `infer`. `estimate`
        is the first group's partial correlation less the second's. With more groups it is the
        largest less the smallest, and has no interval.
    global_strength : `values`, one for each group, and `p_value`
    nodes : DataFrame
        By name: `strength_1`, `strength_2` and so on, in each group's fit; and the `p_value` and
        `q_value` of the test that they are equal.
    pairs : DataFrame
        With three or more groups, a row for each two: `first`, `second`, `p_value` and
        `global_strength_p_value`. Holm's method corrects each for the number of rows.
    fits : tuple of Fit
    labels : tuple of str
    paired : bool
    statistic : float
    n_permutations : int
        Those behind `p_value`.
    notes : tuple of str
        On the comparison; each fit has its own.
    """

    p_value: float
    _edges: pd.DataFrame
    fits: tuple[Fit, ...]
    labels: tuple[str, ...]
    statistic: float
    n_permutations: int
    notes: tuple[str, ...]
    global_strength: GlobalStrength = GlobalStrength((), float("nan"))  # noqa: RUF009
    _nodes: pd.DataFrame = field(default_factory=pd.DataFrame)
    _pairs: pd.DataFrame = field(default_factory=pd.DataFrame)
    paired: bool = False

    @property
    def edges(self) -> pd.DataFrame:
        return self._edges.copy()

    @property
    def nodes(self) -> pd.DataFrame:
        return self._nodes.copy()

    @property
    def pairs(self) -> pd.DataFrame:
        return self._pairs.copy()

    def __repr__(self) -> str:
        return f"<GroupDifference: {headline(self)}>"

    def __str__(self) -> str:
        return encodable(difference_as_text(self))

    def _repr_html_(self) -> str:
        text = escape(difference_as_text(self))
        return f'<pre class="tex2jax_ignore mathjax_ignore">{text}</pre>'


def headline(difference: GroupDifference) -> str:
    q, k = difference.edges.q_value, len(difference.fits)
    pairs = f"; {(q <= 0.05).sum():,} of {counted(q.count(), 'pair')} differ at q <= 0.05"
    return (
        f"p = {difference.p_value:.3g} for the same network{f' in all {k} groups' * (k > 2)}, from "
        f"{counted(difference.n_permutations, 'permutation')}"
        f"{' within subjects' * difference.paired}{pairs if q.count() else ''}"
    )


def difference_as_text(
    difference: GroupDifference,
    pairs: int = EDGES_SHOWN,
    spell: Spell = keyword,
    said: Container[str] = (),
) -> str:
    lines, strength, nodes = [headline(difference)], difference.global_strength, difference.nodes
    for label, fit, total in zip(difference.labels, difference.fits, strength.values, strict=True):
        lines.append(
            f"{label!r}: {fit.n_samples:,} rows, {counted(fit.n_edges, 'edge')}, global strength "
            f"{total:.2f}, {'certified' if fit.certified else 'NOT certified'}"
        )
    differing = listing(nodes.index[nodes.q_value <= 0.05], 6)
    whose = f"the strength of {differing}" if differing else "no variable's strength"
    lines.append(
        f"p = {strength.p_value:.3g} for the same global strength; {whose} differs at q <= 0.05"
    )
    if len(each_two := difference.pairs):
        lines += ["", "Each two groups, with p-values corrected for their number", _text(each_two)]
    if len(surest := difference.edges.head(pairs)):
        what = "{!r} less {!r}".format(*difference.labels)
        if len(each_two):
            what, surest = "the highest less the lowest", surest.dropna(axis=1, how="all")
        lines += ["", f"The surest differences, {what}", _text(surest)]
    notes = [note for note in in_words(map(Remark, difference.notes), spell) if note not in said]
    return "\n".join([*lines, *[""] * bool(notes), *notes])


def _text(table: pd.DataFrame) -> str:
    chances = [name for name in table if name.endswith("_value")]
    return as_text(table.assign(**{name: table[name].map("{:.2g}".format) for name in chances}))
