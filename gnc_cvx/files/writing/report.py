"""`report.html`, of a fit or of a comparison: one file that needs no network."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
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
from gnc_cvx.base.notes import as_flags, flag, in_words
from gnc_cvx.core.linalg.matrices import SparseSymmetric
from gnc_cvx.plots import style
from gnc_cvx.plots.drawing import Drawing
from gnc_cvx.plots.matrix import loadings_size

from . import methods
from .findings import Findings
from .pages import page
from .svg import network_svg

_MOST_ROWS = 1000


def report_html(findings: Findings, network: Markup) -> str:
    fit, tests = findings.fit, findings.tests
    has_path = fit.selection and fit.selection.criterion != "quick"
    pictures = {
        "heatmap": _picture(plots.heatmap, fit, (8, 7) if len(fit.names) > 15 else (6.5, 5.4)),
        "loadings": _picture(plots.loadings, fit, loadings_size(fit)) if fit.final.rank else None,
        "path": _picture(plots.path, fit, (8, 3.6)) if has_path else None,
    }
    edges, n_significant, n_others = _with_indices(with_evidence(fit), fit.names), 0, 0
    if tests is not None:
        tests = tests.rename(columns={"lower": "tested_lower", "upper": "tested_upper"})
        edges = edges.merge(tests, "left", ["source", "target"])
        n_significant = int((edges.q_value <= 0.05).sum())
        n_others = int((tests.q_value <= 0.05).sum()) - n_significant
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


def comparison_html(
    difference: GroupDifference, notices: Sequence[str], groups: style.Groups | None
) -> str:
    names, labels = difference.fits[0].names, [*map(style.label, difference.labels)]
    pairs = _with_indices(difference.edges, names)
    a, b, ones = pairs.a.to_numpy(), pairs.b.to_numpy(), np.ones(len(names))
    partials = [fit.final.partial for fit in difference.fits]
    sizes = np.abs([partial.at(a, b) for partial in partials])
    either, strongest = sizes.sum(axis=0) > 0, float(sizes.max())
    shared = Drawing.of(
        SparseSymmetric(ones, a, b, sizes.mean(axis=0)).where(either), names, groups
    )
    pictures = [
        network_svg(shared.with_edges(partial, strongest), names, label=f"in {label}: ")
        for label, partial in zip(labels, partials, strict=True)
    ]

    change = pairs.estimate.fillna(0).to_numpy()
    significant = pairs.q_value.to_numpy() <= 0.05
    changes = SparseSymmetric(ones, a, b, change)
    drawing = shared.with_edges(changes.where((either | significant) & (change != 0)))
    opacities = np.where(
        np.isin(drawing.edges.flat_indices(), changes.flat_indices()[significant]), 1.0, 0.14
    )
    signs = f"higher in {labels[0]}", f"higher in {labels[1]}"
    signs = signs if len(labels) == 2 else ("apart", "apart")
    pictures.append(
        network_svg(drawing, names, label="Difference: ", opacities=opacities, signs=signs)
    )

    own = zip(difference.labels, difference.fits, strict=True)
    notes = [f"In {label!r}: {note}" for label, fit in own for note in notes_of(fit, flag)]
    return page(
        "comparison.html.jinja",
        difference=difference,
        labels=difference.labels,
        certified=all(fit.certified for fit in difference.fits),
        pictures=pictures,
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
