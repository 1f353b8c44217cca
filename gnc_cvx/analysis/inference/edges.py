"""`infer`: is this edge real?"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from gnc_cvx.analysis.linalg.streamed import Streamed
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.base import checks
from gnc_cvx.base.errors import InputError, counted, listing, warn
from gnc_cvx.core.linalg import matrices
from gnc_cvx.core.linalg.entries import Entries, Stored, TooDense, find_above, is_too_dense
from gnc_cvx.core.linalg.matrices import Indices

from . import variances
from .assumptions import NoTests, PairTests, prepare_tests
from .fisher import FisherZ, pair_table, q_values
from .regressions import neighbours, regressions

# In a large table, about this many pairs for each variable pass the screen by chance.
_LISTED = 5

# Rounds in which a graph that no search has seen may gain the edges that it lacks.
_ROUNDS = 4

_STRIP = 256

_COARSE = "the coarseness of a neighbouring item could explain what they share"


def infer(fit: Fit, *, level: float = 0.05) -> pd.DataFrame:
    """Test each pair for a direct dependence, whether or not the fit gave it an edge.

    Parameters
    ----------
    fit : Fit
    level : float
        The intervals cover with chance 1 − `level`.

    Returns
    -------
    DataFrame
        A row for each pair, the surest first: `source`, `target`, `estimate` (a debiased partial
        correlation), `standard_error`, `lower`, `upper`, `p_value` and `q_value` (Benjamini and
        Hochberg's). They are NaN for a pair that has no test, and a last column, `reason`, is then
        added to say why. A pair that is adjusted for a column with biased correlations has a
        p-value and a reason, but no interval. Past 2,000 variables the table has only the fit's
        edges and the pairs with a q-value up to `level`.

    Raises
    ------
    InputError
        Where the p-values could not be trusted, as with too few rows.

    Examples
    --------
    >>> import gnc_cvx as gnc
    >>> tests = gnc.infer(gnc.learn(gnc.simulate.graph("band", 4).sample(500, random_state=0)))
    >>> len(tests), int((tests.q_value < 0.01).sum())
    (6, 3)
    """
    if not isinstance(fit, Fit):
        raise InputError(f"infer takes a Fit; got {type(fit).__name__}. Use infer(learn(X)).")
    level = checks.number("level", level, 0, 1)
    tests, d = prepare_tests(fit), len(fit.names)
    for note in fit.moments.notes:
        if note.caution:
            warn(note)
    if d <= matrices.LARGE:
        pairs, unlisted = np.column_stack(np.triu_indices(d, 1)), 0
        found = tests.fisher_z(pairs)
    else:
        pairs, found, unlisted = _screen(tests, fit.final.psi.flat_indices(), level)
    reasons = tests.reasons(pairs)
    unexpected = (reasons != "") & ~np.isin(pairs, fit.moments.isolated).any(axis=1)
    if unexpected.any():
        warn(
            f"No test is given for {counted(int(unexpected.sum()), 'pair')}, since "
            f"{min(reasons[unexpected], key=len)}. The column 'reason' has each pair's cause."
        )
    if d <= matrices.LARGE and len(doubtful := _artefacts(tests, pairs, found)):
        which = listing((f"{fit.names[i]} – {fit.names[j]}" for i, j in pairs[doubtful]), 6)
        warn(
            f"No test is given for {which}: {_COARSE}. To take the items as cut from normal "
            "variables, set correlation='polychoric'."
        )
        found.error[doubtful], reasons[doubtful] = np.nan, _COARSE
    biased = np.where(np.isnan(found.p), "", tests.biased_estimates(pairs))
    interval = np.where(biased == "", found.interval(level), np.nan)
    reasons = np.where(biased == "", reasons, biased)
    numbers = np.tanh(found.z), found.standard_error, interval, found.p
    return pair_table(fit.names, pairs, *numbers, unlisted, tests.methods, reasons)


def _artefacts(tests: PairTests, pairs: Indices, found: FisherZ) -> Indices:
    """The pairs that would lose their evidence if the items were cut from normal variables.

    Being given such an item leaves part of its variable's effect among its neighbours.
    """
    factor = tests.attenuation
    if factor is None or factor.min() == 1:
        return np.empty(0, np.int64)
    some = np.flatnonzero(np.abs(found.z) > 2 * found.error)
    z, error = found.z[some], found.error[some]
    C = tests.C.dense() / np.outer(factor, factor)
    np.fill_diagonal(C, 1.0)
    latent = FisherZ.of(Stored(C), tests.n, variances.gaussian, tests.graph, pairs[some]).z
    # An item's own edges only grow, even to where they have no z.
    latent = np.where(np.isnan(latent) & (factor[pairs[some]].min(axis=1) < 1), z, latent)
    left = np.nan_to_num(latent * np.sign(z))
    return some[(left < np.abs(z) - 0.7 * error) & (left < 3 * error)]


def _screen(tests: PairTests, edges: Indices, level: float) -> tuple[Indices, FisherZ, int]:
    """The edges and the significant pairs, and the number of tests that those leave out."""
    d, total = len(tests.C), math.comb(len(tests.C) - len(tests.untested), 2)
    threshold = math.tanh(-ndtri(min(_LISTED * d / total, 1) / 2) / math.sqrt(tests.n))
    for _ in range(_ROUNDS):
        i, j = (ends.astype(np.int64) for ends in sparse.triu(tests.graph).tocoo().coords)
        try:
            codes = np.union1d(np.append(edges, i * d + j), _correlated_residuals(tests, threshold))
        except TooDense:
            break
        pairs = np.column_stack(np.divmod(codes, d))
        found = tests.fisher_z(pairs)
        significant = q_values(found.p, total - int(np.sum(found.p >= 0))) <= level
        lacking = significant & ~np.isin(codes, i * d + j)
        if tests.from_search or lacking.sum() <= 2 * level * significant.sum() + 3:
            kept = significant | np.isin(codes, edges)
            found = FisherZ(*np.array(found)[:, kept])
            return pairs[kept], found, total - int(np.count_nonzero(found.p >= 0))
        # Each variable takes the surest of the edges that it lacks.
        ranked = pairs[lacking][np.argsort(-np.abs(found.z / found.error)[lacking])]
        surest = ranked[np.unique(np.unique(ranked, return_index=True)[1] // 2)]
        tests = replace(tests, graph=tests.graph + neighbours(d, *surest.T))
    raise NoTests(
        "the graph leaves out much of the dependence among these variables",
        "" if tests.from_search else "Use learn, or a smaller alpha.",
    )


def _correlated_residuals(tests: PairTests, threshold: float) -> Indices:
    """The codes of the pairs whose residuals on their neighbours correlate beyond `threshold`."""
    C, d = tests.C, len(tests.C)
    weights = _residual_weights(C, tests.graph)
    if isinstance(C, Streamed):
        return Streamed(weights @ C.Z).above(threshold).flat_indices()
    found = []
    for top in range(0, d, _STRIP):
        strip = np.ascontiguousarray(weights[top : top + _STRIP] @ C.dense() @ weights.T)
        i, j = find_above(strip, threshold, top)
        found.append((top + i) * d + j)
        if is_too_dense(sum(map(len, found)), d):
            raise TooDense
    return np.concatenate(found)


def _residual_weights(C: Entries, graph: sparse.csr_array) -> sparse.csr_array:
    values, rows, cols = [], [], []
    for batch in regressions(C, graph, np.arange(len(C))[:, None]):
        values.append(np.nan_to_num(batch.weights).ravel())
        rows.append(np.repeat(batch.places, batch.C.shape[1]))
        cols.append(batch.variables.ravel())
    return sparse.csr_array((np.hstack(values), (np.hstack(rows), np.hstack(cols))), graph.shape)
