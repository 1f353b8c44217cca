"""`report.html`, of a fit, of several groups or of a comparison: one file that needs no network."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from gnc_cvx import plots
from gnc_cvx.analysis.inference import GroupDifference
from gnc_cvx.analysis.result.comparison import where
from gnc_cvx.analysis.result.display import stage_table
from gnc_cvx.analysis.result.firmness import on_evidence, with_evidence
from gnc_cvx.analysis.result.fit import Fit
from gnc_cvx.analysis.result.notes import notes_of
from gnc_cvx.analysis.result.optimality import optimality
from gnc_cvx.analysis.result.temporal import LEVEL
from gnc_cvx.base.errors import each_once
from gnc_cvx.base.notes import as_flags, flag, in_words
from gnc_cvx.files.reading.table import Table
from gnc_cvx.plots import style
from gnc_cvx.plots.matrix import loadings_size

from . import methods
from .findings import Findings
from .pages import page
from .panels import diary_panels, edges_among, further_panels, group_panels, mean_graph

_MOST_ROWS, _MOST_PANELS = 1000, 11


def report_html(findings: Findings, network: Markup) -> str:
    fit, tests = findings.fit, findings.tests
    has_path = fit.selection and fit.selection.criterion != "quick"
    pictures = {
        "heatmap": _picture(plots.heatmap, fit, (8, 7) if len(fit.names) > 15 else (6.5, 5.4)),
        "loadings": _picture(plots.loadings, fit, loadings_size(fit)) if fit.final.rank else None,
        "path": _picture(plots.path, fit, (8, 3.6)) if has_path else None,
    }
    edges, n_significant, n_others = _edge_table(fit, tests), 0, 0
    if tests is not None:
        n_significant = int((edges.q_value <= 0.05).sum())
        n_others = int((tests.q_value <= 0.05).sum()) - n_significant
    effects, between = fit.temporal, fit.between_fit
    arrows = (
        None if effects is None else _with_indices(effects[effects.q_value <= LEVEL], fit.names)
    )
    nodes = findings.nodes.sort_values("strength", ascending=False, kind="stable").reset_index()
    notes = [*findings.table.notices, *notes_of(fit, flag), *findings.notes]
    cautions = in_words((note for note in fit.moments.notes if note.caution), flag)
    return page(
        "report.html.jinja",
        fit=fit,
        table=findings.table,
        notes=[note for note in notes if note not in cautions],
        cautions=cautions,
        check=findings.check,
        first_difference=findings.check and where(findings.check),
        network=network,
        panels=diary_panels(fit, findings.groups),
        arrows=[] if arrows is None else _rows(arrows),
        n_arrows=0 if arrows is None else len(arrows),
        n_effects=0 if effects is None else len(effects),
        between_edges=between and _rows(_edge_table(between, findings.between_tests)),
        between_notes=between and in_words(between.moments.notes, flag),
        pictures=pictures,
        edges=_rows(edges),
        on_evidence=on_evidence(edges),
        tested=tests is not None,
        n_significant=n_significant,
        n_others=n_others,
        nodes=_rows(nodes),
        grouped=findings.groups is not None,
        reweighted=methods.is_reweighted(fit),
        stages=stage_table(fit),
        proof=fit.final.certificate,
        optimality=optimality(fit, flag),
        methods=methods.of_fit(fit, tests),
    )


def _edge_table(fit: Fit, tests: pd.DataFrame | None) -> pd.DataFrame:
    edges = _with_indices(with_evidence(fit), fit.names)
    if tests is None:
        return edges
    tests = tests.rename(columns={"lower": "tested_lower", "upper": "tested_upper"})
    return edges.merge(tests, "left", ["source", "target"])


def groups_html(
    fits: Mapping[str, Fit], summary: pd.DataFrame, table: Table, groups: style.Groups | None
) -> str:
    """`summary` has a row for each group."""
    used = {name for fit in fits.values() for name in fit.names}
    names = [name for name in table.data if name in used]
    edges = pd.concat([fit.edges for fit in fits.values()])
    pairs = edges.groupby(["source", "target"], as_index=False).partial_correlation.agg(
        groups="count", mean="mean", lowest="min", highest="max"
    )
    mean = mean_graph(
        [edges_among(fit.edges, "partial_correlation", names) for fit in fits.values()]
    )
    largest = sorted(fits, key=lambda label: -(fits[label].n_samples or 0))[:_MOST_PANELS]
    shown = [label for label in fits if label in largest]
    groups = groups and [dict(groups)[name] for name in names]
    panels = group_panels([fits[label] for label in shown], shown, names, groups, mean)
    notes = each_once({label: in_words(fit.moments.notes, flag) for label, fit in fits.items()})
    return page(
        "groups.html.jinja",
        table=table,
        certified=all(fit.certified for fit in fits.values()),
        groups=summary.to_dict("records"),
        panels=panels,
        further=further_panels(panels, {label: fits[label] for label in shown}),
        pairs=_rows(
            _with_indices(pairs.sort_values("groups", ascending=False, kind="stable"), names)
        ),
        notes=[*table.notices, *notes[:_MOST_ROWS]],
        methods=methods.of_groups(fits),
    )


def comparison_html(
    difference: GroupDifference, notices: Sequence[str], groups: style.Groups | None
) -> str:
    names, labels = difference.fits[0].names, [*map(style.label, difference.labels)]
    panels = group_panels(difference.fits, labels, names, groups)
    pairs = _with_indices(difference.edges, names)
    changes = edges_among(pairs.fillna({"estimate": 0}), "estimate", names)
    either = np.any(
        [fit.final.partial.at(changes.rows, changes.cols) for fit in difference.fits], 0
    )
    significant = pairs.q_value.to_numpy() <= 0.05
    shown = panels.page.showing(changes.where((either | significant) & (changes.values != 0)))
    is_sure = np.isin(shown.drawing.edges.flat_indices(), changes.flat_indices()[significant])
    signs = f"higher in {labels[0]}", f"higher in {labels[1]}"
    signs = signs if len(labels) == 2 else ("apart", "apart")
    panels.add("Difference", shown, opacities=np.where(is_sure, 1.0, 0.14), signs=signs)
    own = zip(difference.labels, difference.fits, strict=True)
    notes = each_once({label: notes_of(fit, flag) for label, fit in own})
    return page(
        "comparison.html.jinja",
        difference=difference,
        labels=difference.labels,
        certified=all(fit.certified for fit in difference.fits),
        panels=panels,
        pairs=_rows(pairs),
        n_pairs=len(pairs),
        nodes=_rows(difference.nodes.sort_values("p_value", kind="stable").reset_index()),
        each_two=_rows(difference.pairs),
        n_tested=int(pairs.q_value.count()),
        n_differing=int(significant.sum()),
        notes=[*notices, *map(as_flags, difference.notes), *notes],
        methods=methods.of_difference(difference),
    )


def _with_indices(pairs: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """With the places of `source` and `target` among the names, as `a` and `b`."""
    index = pd.Index(names)
    return pairs.assign(a=index.get_indexer(pairs.source), b=index.get_indexer(pairs.target))


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.head(_MOST_ROWS).to_dict("records")


def _picture(draw: Callable[..., Any], fit: Fit, size: tuple[float, float]) -> str:
    """A data URI. In an <img>, nothing inside an SVG can run."""
    figure, stream = Figure(size, layout="constrained"), io.BytesIO()
    # Text stays text in the SVG, so the browser finds a font for any script.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(fit, ax=figure.add_subplot())
        figure.savefig(stream, format="svg", dpi=160)
    return f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"
