"""`learn_groups`: ordinary fits, whose edge penalties depend on the other groups."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gnc_cvx.analysis.fitting import fit_covariance, fit_part, learn_options
from gnc_cvx.analysis.inference.regressions import neighbours, regressions
from gnc_cvx.analysis.inference.tables import for_table
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.preparation.matching import split_by
from gnc_cvx.analysis.preparation.table import column_variances, frame_values, most_variable
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.search.factors import given_factors
from gnc_cvx.analysis.unused import warn_of_unused
from gnc_cvx.base.errors import (
    Held,
    InputError,
    NoSolutionError,
    collecting_warnings,
    counted,
    listing,
    warn,
)
from gnc_cvx.base.memory import check_bytes
from gnc_cvx.base.notes import Remark
from gnc_cvx.base.progress import progress_bar, showing_progress
from gnc_cvx.core.linalg.entries import Stored
from gnc_cvx.core.linalg.matrices import Array, Indices

from .sharing import MATRICES, Sharing, estimate_sharing

_LEAST_ROWS = 5
_FEWER = "Keep fewer columns, for instance with most_variable."
_MOST_WARNINGS = 10  # with hundreds of groups, the rest are left to the fits' notes


class _Group(NamedTuple):
    table: pd.DataFrame
    options: Options
    unused: pd.DataFrame | None


def learn_groups(X: ArrayLike, by: Any, **options: Any) -> dict[Any, Fit]:
    """Learn a graph for each group of rows. Each borrows from the others, as far as they are alike.

    An edge that the other groups have needs less evidence in this one, and an edge that they lack
    needs more. The graphs are therefore more alike than separate fits would be, so use `compare`
    to test whether they differ.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
    by : column of X, or a label for each row
        It may be the subject, for a graph of each person.
    **options
        Those of `learn`. They apply within each group.

    Returns
    -------
    dict
        From each label, in sorted order, to its `Fit`. A column that is constant in a group is left
        out of that group's fit. A group that cannot be fitted is left out, with a warning.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> X = gnc.simulate.graph("band", 4).sample(600, random_state=0)
    >>> fits = gnc.learn_groups(X, by=["a", "b", "c"] * 200)
    >>> {label: fit.n_edges for label, fit in fits.items()}
    {'a': 3, 'b': 3, 'c': 3}
    """
    return learn_each_group(X, by, Options.of(_without_alpha(learn_options(options))))


def _without_alpha(options: dict[str, Any]) -> dict[str, Any]:
    if options.pop("alpha", None) is not None:
        raise InputError("learn_groups sets each edge's penalty itself. Leave out alpha.")
    return options


def learn_each_group(
    X: Any, by: Any, options: Options, unused: pd.DataFrame | None = None
) -> dict[Any, Fit]:
    """`learn_groups`. `unused` has any columns of X's file that X lacks."""
    options.require_graph("learn_groups")
    if not options.search:
        raise InputError("The groups borrow from each other in the search. Leave the search on.")
    left_out: list[Remark] = []
    names, groups = _split(X, by, options, unused, left_out)
    check_bytes(4.0 * MATRICES * len(groups) * len(names) ** 2, "These groups' pairs", _FEWER)
    held: dict[Hashable, Held] = {label: [] for label in groups}
    with showing_progress(options.progress), progress_bar("Fitting", "fit", 2 * len(groups)) as bar:
        alone, causes = {}, {}
        for label, group in groups.items():
            try:
                alone[label] = _fit(group, replace(group.options, n_resamples=0, exact=False), [])
            except (InputError, NoSolutionError) as error:
                causes[label] = str(error)
            bar.update()
        if len(alone) < 2:
            label, cause = next(iter(causes.items()))
            raise InputError(f"Fewer than two groups can be fitted. In {label!r}: {cause}")
        if causes:
            left_out.append(_groups_left_out(causes, len(groups)))
        warn_of_unused(options, None, next(iter(alone.values())).moments)
        for remark in left_out:
            warn(remark)
        sharing = estimate_sharing(*_scores(list(alone.values()), names))
        note, fits = _note(sharing, len(alone)), {}
        for (label, first), factors in zip(alone.items(), sharing.factors, strict=True):
            group = groups[label]
            own = replace(group.options, penalty_factor=_penalty_factor(factors, names, first))
            fit = _fit(group, own, held[label])
            # The check for a shared cause is made only in the fit that has no borrowed penalties.
            given = {type(each) for each in fit.moments.notes}
            lost = [
                each for each in first.moments.notes if each.caution and type(each) not in given
            ]
            with collecting_warnings(held[label]):
                for each in lost:
                    warn(each)
            fits[label] = fit.with_notes(*lost, *left_out, note)
            bar.update()
    _warn_of_each(held)
    return fits


def _split(
    X: Any, by: Any, options: Options, unused: pd.DataFrame | None, notes: list[Remark]
) -> tuple[pd.Index, dict[Hashable, _Group]]:
    """The variables' names, and each group's rows with the options for them."""
    table, options, labels = split_by(X, by, options)
    table = table.rename(columns=str)
    codes, found = pd.factorize(labels, sort=True)
    if found.dtype.kind == "f" and (found % 1 == 0).all():  # whole numbers, with some missing
        found = found.astype(np.int64)
    if np.sum(np.bincount(codes[codes >= 0]) >= _LEAST_ROWS) < 2:
        raise InputError(
            f"by has {counted(len(found), 'value')} in {len(table):,} rows. It must divide them "
            f"into two or more groups, of at least {_LEAST_ROWS} rows."
        )
    if lacking := int(np.sum(codes < 0)):
        what = f"{counted(lacking, 'row')} with no group"
        notes.append(Remark(f"Left out {what}.", f"We left out {what}."))
    values = frame_values(table, options.correlation)
    if options.most_variable and options.most_variable < table.shape[1]:
        means = pd.DataFrame(values).groupby(codes).transform("mean").to_numpy()
        kept = most_variable(column_variances(values - means), options.most_variable)
        table, values = table.iloc[:, kept], values[:, kept]
    groups = {}
    for k, label in enumerate(found.tolist()):
        rows = np.flatnonzero(codes == k)
        varies = np.fmax.reduce(values[rows]) > np.fmin.reduce(values[rows])
        own = table.iloc[rows, np.flatnonzero(varies) if varies.any() else slice(None)]
        others = None if unused is None else unused.iloc[rows]
        for_group = for_table(options, own, rows)
        if np.shape(options.penalty_factor) == (table.shape[1],) * 2:
            places = table.columns.get_indexer(own.columns)
            factors = np.asarray(options.penalty_factor)[np.ix_(places, places)]
            for_group = replace(for_group, penalty_factor=factors)
        groups[label] = _Group(own, for_group, others)
    if short := [label for label, group in groups.items() if group.table.shape[1] < table.shape[1]]:
        warn(f"In group {listing(short, 6)}, a constant or empty column was left out of the fit.")
    return table.columns, groups


def _groups_left_out(causes: dict[Hashable, str], n_groups: int) -> Remark:
    what = f"{len(causes):,} of the {n_groups:,} groups, which could not be fitted"
    label, cause = next(iter(causes.items()))
    text = f"Left out {what}: {listing(causes, 20)}. In {label!r}: {cause}"
    return Remark(text, f"We left out {what}.")


def _fit(group: _Group, options: Options, held: Held) -> Fit:
    if len(group.table) < _LEAST_ROWS:
        raise InputError(f"It has {counted(len(group.table), 'row')}, and needs {_LEAST_ROWS}.")
    with collecting_warnings(held):
        return fit_part(group.table, None, replace(options, progress=False), None, group.unused)[0]


def _scores(fits: Sequence[Fit], names: pd.Index) -> tuple[Array, Array]:
    """Each group's z for each pair, and the rows behind it.

    A pair is judged given its neighbours in the group's own graph and in that of the pooled groups.
    """
    d, pairs = len(names), np.column_stack(np.triu_indices(len(names), 1))
    places = [names.get_indexer(pd.Index(fit.names)) for fit in fits]
    each = [given_factors(fit.moments, fit.final.loadings) for fit in fits]
    Cs, sizes = (
        np.tile(np.eye(d), (len(fits), 1, 1)),
        [moments.n_effective or 1 for moments in each],
    )
    for C, own, moments in zip(Cs, places, each, strict=True):
        C[np.ix_(own, own)] = moments.C.dense()
    with collecting_warnings([]):
        options = learn_options({"hidden": 0, "progress": False})
        pooled = fit_covariance(
            np.average(Cs, 0, sizes), n_samples=max(int(sum(sizes)), 2), **options
        )
    common = neighbours(d, pooled.final.psi.rows, pooled.final.psi.cols)
    z, rows = np.zeros((2, len(fits), len(pairs)))
    for k, (fit, own) in enumerate(zip(fits, places, strict=True)):
        graph = common + neighbours(d, own[fit.final.psi.rows], own[fit.final.psi.cols])
        with np.errstate(invalid="ignore", divide="ignore"):
            for batch in regressions(Stored(Cs[k]), graph, pairs):
                rows[k, batch.places] = max(sizes[k] - batch.variables.shape[1] - 1, 0)
                z[k, batch.places] = np.arctanh(batch.partial)
        is_used = np.isin(pairs, np.delete(own, list(fit.moments.isolated))).all(axis=1)
        rows[k] *= is_used & np.isfinite(z[k])
    return np.nan_to_num(z) * np.sqrt(rows), rows


def _penalty_factor(factors: Array, names: pd.Index, first: Fit) -> Array:
    """For the variables of a group's first fit, times any factor that the user gave."""
    matrix, upper = np.zeros((len(names), len(names))), np.triu_indices(len(names), 1)
    matrix[upper] = matrix.T[upper] = factors
    own: Indices = names.get_indexer(pd.Index(first.names))
    given = first.options["penalty_factor"]
    return matrix[np.ix_(own, own)] * (1 if given is None else given)


def _note(sharing: Sharing, n_groups: int) -> Remark:
    found = (
        f"The {n_groups:,} groups have an estimated {counted(round(sharing.n_common), 'edge')} in "
        "common"
    )
    if round(sharing.n_common):
        found += f", of which a typical group has {sharing.kept:.0%}"
    method = (
        "Each edge's penalty in a group was lowered or raised by the evidence for that edge in the "
        "other groups, by empirical Bayes."
    )
    return Remark(f"{method} {found}.", f"{method} {found}.")


def _warn_of_each(held: dict[Hashable, Held]) -> None:
    """A warning that several groups have is given once."""
    labels: dict[tuple[str, type[Warning]], list[Hashable]] = {}
    for label, own in held.items():
        for warning in own:
            labels.setdefault(warning, []).append(label)
    for text, category in list(labels)[:_MOST_WARNINGS]:
        words = text.replace("(counting from 0)", "(counting the group's rows from 0)")
        warn(f"In group {listing(labels[text, category], 6)}: {words}", category)
    if rest := list(labels)[_MOST_WARNINGS:]:
        whose = dict.fromkeys(label for warning in rest for label in labels[warning])
        warn(f"There are {len(rest):,} more warnings, about {listing(whose, 6)}. See their notes.")
