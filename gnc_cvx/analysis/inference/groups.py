"""`compare`: do the groups have the same network?"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gnc_cvx.analysis.fitting import learn_options
from gnc_cvx.analysis.options import Options
from gnc_cvx.analysis.plan import Plan
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.nodes import measures
from gnc_cvx.analysis.study.rows import LEAST_UNITS
from gnc_cvx.analysis.unused import warn_of_unused
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, counted, warn
from gnc_cvx.base.parallel import using
from gnc_cvx.base.progress import showing_progress

from .difference import GlobalStrength, GroupDifference
from .edge_differences import edge_differences
from .fisher import holm, q_values
from .group_fits import fit_alike
from .permutation import Tests, permutation_tests
from .pool import Pool
from .subjects import paired_rows, same_subjects, subjects_as_covariate
from .tables import declared_of_each, for_table, match_columns, owners_of_rows

PERMUTATIONS, LEVEL = 1000, 0.05

# The groups' default labels. Each two are tested apart, so more groups would take very long.
ORDINALS = (
    *("first", "second", "third", "fourth", "fifth"),
    *("sixth", "seventh", "eighth", "ninth", "tenth"),
)


def compare(
    X1: ArrayLike,
    X2: ArrayLike,
    *more: ArrayLike,
    paired: bool = False,
    n_permutations: int = PERMUTATIONS,
    labels: Sequence[str] = ORDINALS[:2],
    level: float = LEVEL,
    **options: Any,
) -> GroupDifference:
    """Learn each group's network, and test whether and where they differ.

    Parameters
    ----------
    X1, X2, *more : array or DataFrame
        Up to ten groups of rows. The columns of DataFrames are matched by name.
    paired : bool
        The two groups are two visits of the same subjects. DataFrames whose indices label the
        subjects are matched by them, and other tables row by row.
    n_permutations : int
        Each repeats the estimation of every graph; `random_state` seeds them.
    labels : a string for each group
        What the messages and the report call the groups.
    level : float
        As in `infer`.
    **options
        Those of `learn`. With `subject` or `cluster`, those are permuted as wholes. Where they,
        `covariates`, `time` or `sample_weight` give values, they may be a tuple with one table for
        each group.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> X1 = gnc.simulate.graph("band", 4).sample(300, random_state=0)
    >>> X2 = gnc.simulate.graph("empty", 4).sample(200, random_state=1)
    >>> gnc.compare(X1, X2, n_permutations=19).p_value
    0.05
    """
    tables = (X1, X2, *more)
    return compare_tables(
        tables, [None] * len(tables), paired, n_permutations, labels, level, options
    )


def compare_tables(
    groups: Sequence[Any], unused: Sequence[pd.DataFrame | None], paired: bool, n_permutations: int,
    labels: Sequence[str], level: float, options: dict[str, Any],
) -> GroupDifference:  # fmt: skip
    """`compare`. For each group, `unused` has any columns of its file that its table lacks."""
    if any(isinstance(X, Fit) for X in groups):
        raise InputError(
            "compare takes the groups' tables of rows, not their fits, since it deals the rows out "
            "anew. Pass the tables, with the options that you gave to learn."
        )
    n_permutations = checks.count("n_permutations", n_permutations)
    level, options = checks.number("level", level, 0, 1), learn_options(options)
    labels, alpha = _check_labels(labels, len(groups)), options.pop("alpha", None)
    checked, paired = Options.of(options), checks.boolean("paired", paired)
    checked.require_graph("compare, which tests graphs")
    checked.refuse_exact("compare, which fits each permutation")
    if paired and checked.time is not None and checked.subject is None:
        raise InputError("paired=True takes independent subjects, not a series. Leave out time.")
    paired = paired and checked.subject is None  # the subjects' labels then do the pairing
    given, each = declared_of_each(groups, labels, checked, paired)
    tables, notes = match_columns(given, labels, checked.most_variable)
    rows: Sequence[Any] = paired_rows(tables, labels, notes) if paired else [None] * len(tables)
    each = [*map(for_table, each, tables, rows)]
    if paired:
        tables = [X.take(own, axis=0) for X, own in zip(tables, rows, strict=True)]
        unused = [None] * len(tables)
    fits, samples = fit_alike(tables, unused, labels, alpha, each, notes)
    warn_of_unused(checked, alpha, fits[0].moments)
    owners = owners_of_rows(each)
    if not paired and owners is None:
        for warning in filter(
            None, [same_subjects(tables, labels), subjects_as_covariate(samples)]
        ):
            notes.append(warning)
            warn(warning)
    plan = Plan.of(checked, fits[0].names, fits[0].model)
    plan = plan.with_factors(max(fit.final.rank for fit in fits))
    with using(checked.n_jobs), showing_progress(checked.progress):
        pool = Pool.of(samples, owners, alpha, paired)
        edges = edge_differences(fits, pool.visits, level, notes)
        tests = permutation_tests(pool, n_permutations, plan)
        each_two = {}
        for a, b in combinations(range(len(fits)), 2) if len(fits) > 2 else ():
            two = Pool.of([samples[a], samples[b]], owners and [owners[a], owners[b]], alpha, False)
            each_two[labels[a], labels[b]] = permutation_tests(two, n_permutations, plan)
    notes += _on_units(pool, fits[0]) + _on_permutations(
        tests.n_permutations, n_permutations, len(each_two)
    )
    nodes = _node_table(fits, tests)
    totals = tuple(float(np.abs(fit.final.partial.values).sum()) for fit in fits)
    return GroupDifference(
        p_value=tests.network,
        _edges=edges,
        fits=tuple(fits),
        labels=labels,
        statistic=tests.statistic,
        n_permutations=tests.n_permutations,
        notes=tuple(notes),
        global_strength=GlobalStrength(totals, tests.global_strength),
        _nodes=nodes,
        _pairs=_pair_table(each_two),
        paired=pool.visits is not None,
    )


def _check_labels(labels: Sequence[str], count: int) -> tuple[str, ...]:
    if count > len(ORDINALS):
        raise InputError(f"compare takes up to {len(ORDINALS)} groups; got {count}. Keep fewer.")
    if np.ndim(labels) == 1 and tuple(labels) == ORDINALS[:2]:
        return ORDINALS[:count]
    if np.shape(labels) != (count,) or len({*map(str, labels)}) < count > 2:
        raise InputError(
            f"labels must be {count} distinct names, one for each group; got {labels!r}."
        )
    return tuple(map(str, labels))


def _on_units(pool: Pool, fit: Fit) -> list[str]:
    if pool.strata is None:
        return []
    noun = "cluster" if fit.options["cluster"] else "subject" if fit.options["subject"] else ""
    if not noun:
        return ["Blocks of consecutive rows were permuted as wholes."]
    note = f"Whole {noun}s were permuted."
    if shared := len(np.unique(pool.strata[pool.strata >= 0])):
        note += (
            f" Rows with the same label in different groups were taken to be of the same {noun}, "
            f"and for those {shared:,} the groups were permuted within the {noun}."
        )
    if len(pool.strata) < LEAST_UNITS:
        note += f" With so few {noun}s, the p-values cannot be small."
    return [note]


def _on_permutations(counted_ones: int, asked: int, n_tests: int) -> list[str]:
    notes = []
    if failed := asked - counted_ones:
        notes.append(f"{counted(failed, 'permutation')} had no fit, and could not be counted.")
    if counted_ones < (least := 20 * max(n_tests, 1) - 1):
        which = "the p-value of two of the groups" if counted_ones >= 19 else "the p-value"
        notes.append(f"With under {least} permutations {which} cannot reach 0.05. Take more.")
    return notes


def _node_table(fits: list[Fit], tests: Tests) -> pd.DataFrame:
    columns = {f"strength_{k}": measures(fit)[0] for k, fit in enumerate(fits, 1)}
    columns |= {"p_value": tests.strengths, "q_value": q_values(tests.strengths)}
    return pd.DataFrame(columns, pd.Index(fits[0].names, name="name"))


def _pair_table(each_two: dict[tuple[str, str], Tests]) -> pd.DataFrame:
    return pd.DataFrame([*each_two], columns=["first", "second"]).assign(
        p_value=holm([tests.network for tests in each_two.values()]),
        global_strength_p_value=holm([tests.global_strength for tests in each_two.values()]),
    )
