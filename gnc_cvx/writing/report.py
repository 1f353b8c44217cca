"""`report.html`: one file that needs no network."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from .. import plots
from ..base.notes import flag
from ..result.comparison import where
from ..result.display import stage_table
from ..result.fit import Fit
from ..result.notes import notes_of
from . import methods
from .findings import Findings
from .pages import ROWS_LISTED, numbered, page


def report_html(found: Findings, network: Markup) -> str:
    fit, tests = found.fit, found.tests
    walked = fit.selection and fit.selection.criterion != "quick"
    pictures = {
        "heatmap": _picture(plots.heatmap, fit, (8, 7) if len(fit.names) > 15 else (6.5, 5.4)),
        "path": _picture(plots.path, fit, (8, 3.6)) if walked else None,
    }
    edges, n_sure, n_others = numbered(fit.edges, fit.names), 0, 0
    if tests is not None:
        tests = tests.rename(columns={"lower": "tested_lower", "upper": "tested_upper"})
        edges = edges.merge(tests, "left", ["source", "target"])
        n_sure = int((edges.q_value <= 0.05).sum())
        n_others = int((tests.q_value <= 0.05).sum()) - n_sure
    nodes = found.nodes.sort_values("strength", ascending=False, kind="stable").reset_index()
    return page(
        "report.html.jinja",
        fit=fit,
        table=found.table,
        notes=[*found.table.notices, *notes_of(fit, flag), *found.notes],
        check=found.check,
        parting=found.check and where(found.check),
        network=network,
        pictures=pictures,
        edges=edges.head(ROWS_LISTED).to_dict("records"),
        tested=tests is not None,
        n_sure=n_sure,
        n_others=n_others,
        nodes=nodes.head(ROWS_LISTED).to_dict("records"),
        grouped=found.groups is not None,
        reweighted=methods.is_reweighted(fit),
        stages=stage_table(fit),
        proof=fit.final.certificate,
        methods=methods.of_fit(fit, tests),
    )


def _picture(draw: Callable[..., Any], fit: Fit, size: tuple[float, float]) -> str:
    """A data URI. In an <img>, nothing inside an SVG can run."""
    figure, stream = Figure(size, layout="constrained"), io.BytesIO()
    # Text stays text in the SVG, so the browser finds a font for any script.
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(fit, ax=figure.add_subplot())
        figure.savefig(stream, format="svg", dpi=160)
    return f"data:image/svg+xml;base64,{base64.b64encode(stream.getvalue()).decode()}"
